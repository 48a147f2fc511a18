"""The default engine: the robust filter of Damian et al. 2017, eq. 41, with the exact transition matrix."""

from hmmem.engines.base import Engine, end_state_steps, weighted_sums
from hmmem.engines.grid import Grid
from hmmem.engines.sums import Sums
from hmmem.inference import sweep
from hmmem.inference.exponentials import exponentials, integrals
from hmmem.inference.steps import Steps
from hmmem.model.parameters import Parameters


class Robust(Engine, name="robust"):
    """`M[n] = expm(Q dt) @ diag(psi[n])`, where psi is the density of the step's data in its end state."""

    true_em = True

    def steps(self, model: Parameters, grid: Grid) -> Steps:
        return end_state_steps(model, grid, exponentials(model.generator, grid.gaps))

    def expect(self, model: Parameters, grid: Grid) -> Sums:
        """The default E-step, which here needs no table of pairs and gets the Gaussian sums from the sweep."""
        steps = self.steps(model, grid)
        posterior = sweep.posterior(model.initial, steps, every_row=steps.log_weights is not None)
        gains = integrals(model.generator, grid.gaps, posterior.sensitivity)[0]
        moments = None if steps.bell is None else dict.fromkeys(model._signals, posterior.moments)
        return weighted_sums(model, grid, steps, posterior.loglik, posterior.smoothed, gains, moments)

    def too_coarse(self, model: Parameters, step: float, jumps: float) -> str | None:
        readings_only = not model.events and not any(signal.integrated for signal in model._signals.values())
        return None if readings_only else super().too_coarse(model, step, jumps)
