"""Engines: the ways to compute the step matrices M[n]. One file each; importing it registers it."""

from hmmem.engines import exact, robust, robust_euler  # noqa: F401
from hmmem.engines.base import Engine, FilteringEngine, end_state_steps
from hmmem.inference.steps import Steps

__all__ = ["Engine", "FilteringEngine", "Steps", "end_state_steps"]
