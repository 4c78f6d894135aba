"""Reaching the full load: in one step if that works, and otherwise in smaller ones."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..errors import ConvergenceError
from ..parallel import largest, progress
from .snes import Equilibrium, OutOfIterations, StepFailed

_PASSING = 1e-3  # the tolerance of a step that only leads to the next
_SMALLEST_STEP = 1 / 64
_MOST_FAILURES = 10
_LEAST_DAMPING = 1 / 16


class Continuation:
    """Leads the state from the unloaded `origin` to equilibrium.

    `strengthen` gives the equilibrium a better preconditioner, and tells whether there was one.
    """

    def __init__(
        self, equilibrium: Equilibrium, origin: Floats, strengthen: Callable[[], bool]
    ) -> None:
        self._equilibrium, self._potential = equilibrium, equilibrium.potential
        self._origin, self._strengthen = origin, strengthen
        self._comm = self._potential.space.comm
        self._pull = self._potential.held * (self._potential.held_values - origin)
        self._largest_pull = largest(self._comm, np.abs(self._pull).max(initial=0))
        self.steps = 0

    def solve(self, guess: Floats | None) -> None:
        """Leave the potential at its equilibrium under the full load, or raise."""
        if guess is not None and self._honours_held(guess):
            try:
                self._step(1.0, guess)
                return
            except StepFailed as failure:
                progress(self._comm, f"starting afresh, as from the last solution {failure}")

        reached, state, rate = 0.0, self._origin, None
        size, failures = 1.0, 0
        while reached < 1:
            target = min(reached + size, 1.0)
            try:
                rate = self._initial_rate() if rate is None and self._largest_pull else rate
                found = self._step(
                    target, state if rate is None else state + (target - reached) * rate
                )
            except StepFailed as failure:
                if isinstance(failure, OutOfIterations) and self._strengthen():
                    continue
                size, failures = (target - reached) / 2, failures + 1
                if self._potential.linear or size < _SMALLEST_STEP or failures > _MOST_FAILURES:
                    raise self._error(failure, reached, target) from None
                # Steps overshoot where the strained material is stiffer than the unstrained.
                self._equilibrium.damping = max(self._equilibrium.damping / 2, _LEAST_DAMPING)
                progress(self._comm, f"at load factor {target:.3g} {failure}; halving the step")
            else:
                reached, state, rate = target, found, (found - state) / (target - reached)
                size *= 1.5

    def _honours_held(self, guess: Floats) -> bool:
        """A guess that is off on the held nodes would start with a kink there."""
        potential = self._potential
        gap = np.abs(guess - potential.held_values)[potential.held].max(initial=0)
        return potential.linear or largest(self._comm, gap) <= 1e-2 * self._smallest_cell()

    def _smallest_cell(self) -> float:
        edges = np.linalg.norm(self._potential.space.cells.edges, axis=2)
        return -largest(self._comm, -edges.min(initial=np.inf)) / self._potential.space.degree**2

    def _initial_rate(self) -> Floats | None:
        """The linear response, found under a load so small that held cells are not crushed."""
        factor = 1e-2 * self._smallest_cell() / self._largest_pull
        if self._potential.linear or factor >= 1:
            return None
        start = self._origin + factor * self._pull
        return (
            self._equilibrium.solve(factor, start, self._origin, _PASSING) - self._origin
        ) / factor

    def _step(self, factor: float, guess: Floats) -> Floats:
        potential = self._potential
        if guess is not self._origin or self._largest_pull:
            guess = np.where(potential.held, self._origin + factor * self._pull, guess)
        state = self._equilibrium.solve(factor, guess, self._origin, _PASSING * (factor < 1))
        potential.state = state
        if potential.is_inverted():
            raise StepFailed("it ended with det F <= 0")
        self.steps += 1
        return state

    def _error(self, failure: StepFailed, reached: float, target: float) -> ConvergenceError:
        advice = (
            "If it ran out of iterations, as slender bodies and nearly incompressible materials "
            "may, raise 'snes_max_it' in petsc_options, or ask for a factorisation there with "
            "'pc_factor_mat_solver_type': 'mumps'."
        )
        if not self._potential.linear:
            advice = (
                "At finite strain, dipoles have no solution if their cut closes by more than about "
                "l/5, or slips by about l. Put an edge's cut on its extra half plane, use "
                ".spread(radius), or try a larger length, smaller loads or kinematics='linear'. "
            ) + advice
        return ConvergenceError(
            f"No equilibrium was found beyond {reached:.0%} of the load: at {target:.0%} "
            f"{failure}. {advice}"
        )
