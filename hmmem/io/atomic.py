"""Write files so that a failure leaves the earlier output as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hmmem.errors import InputError


def nearest_writable(target: Path) -> Path:
    """The folder, or its nearest parent that exists. Refused if nothing can be written there."""
    nearest = next(path for path in (target, *target.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {target}: {nearest} is a file. Choose another output folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {target}: {nearest} is read-only. Choose another output folder.")
    return nearest


@contextmanager
def staged_folder(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` only if the block succeeds."""
    target = Path(folder)
    nearest = nearest_writable(target)
    try:
        stage = Path(tempfile.mkdtemp(prefix=".hmmem-", dir=nearest))
        try:
            yield stage
            _publish(stage, target)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(f"Cannot write into {target}: {error.strerror}. Choose another place.") from error


@contextmanager
def staged_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to; the file replaces `path` only if the block succeeds."""
    target = Path(path)
    if not target.name:
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    with staged_folder(target.parent) as stage:
        yield stage / target.name


def _publish(stage: Path, target: Path) -> None:
    files = sorted(stage.iterdir())
    for file in files:
        if (target / file.name).is_dir():
            raise InputError(f"Cannot write {target / file.name}: it is a folder. Choose another name.")
    target.mkdir(parents=True, exist_ok=True)
    for file in files:
        os.replace(file, target / file.name)
