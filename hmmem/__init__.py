"""Continuous-time hidden Markov models, fitted by EM to a noisy signal and event streams together.

The names in `__all__` are the supported interface. Each is imported when first used, to keep start-up quick.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "comparison": ("compare",),
    "errors": ("HmmemWarning", "InputError"),
    "estimation.fitting": ("fit",),
    "estimation.known_path": ("fit_known_path",),
    "estimation.selection": ("select",),
    "evidence": ("bayes_factors",),
    "hidden_markov": ("Model",),
    "hidden_process": ("HiddenProcess",),
    "io.events": ("read_events",),
    "io.values": ("read_values",),
    "model.channels": ("Emissions", "Events", "ObservedChain"),
    "model.exposure": ("SelfExciting",),
    "model.observations": ("Observations",),
    "model.reverting": ("MeanReverting",),
    "model.signals": ("Increments", "Levels", "Signal"),
    "validation.validate": ("validate",),
    "step_densities": ("densities",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_SUBPACKAGES = ("credit", "engines", "sampling")
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"hmmem.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hmmem' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"hmmem.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
