"""How hmmem compiles its loops."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with numba, release the GIL, and keep the machine code on disk.

    Numba caches beside the source, else in the user's cache folder. Where neither can be written the
    function is compiled anew in each process. No fast-math flag is set, so NaN checks stay.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
