"""Reaching the full load: in one step if that works, and otherwise in smaller ones."""

import numpy as np
from petsc4py import PETSc

from ..utils.arrays import Floats
from ..utils.parallel import progress
from .convergence import (
    Balance,
    EndedEarly,
    Equations,
    Inverted,
    Preconditioner,
    Stalled,
    StepFailed,
    Tally,
)
from .options import Options
from .petsc import petsc_objects
from .quasi_newton import QuasiNewton
from .snes import Iteration
from .trust_region import TrustRegion

_PASSING = 1e-3  # the tolerance of a step that only leads to the next
_SMALLEST_STEP = 1 / 64
_MOST_FAILURES = 10
_MANY_ITERATIONS = 3000


class LoadNotReached(Exception):
    """The way ended at the share `reached`, in `state`, as the step to `target` failed."""

    def __init__(self, failure: StepFailed, reached: float, target: float, state: Floats) -> None:
        super().__init__(failure)
        self.failure, self.reached, self.target, self.state = failure, reached, target, state


class Continuation:
    """L-BFGS is the first choice. Once it has failed, the trust region goes on.

    Held values may move by `safe_move` without crushing the cells next to them.
    """

    def __init__(
        self, equations: Equations, inverse: Preconditioner, options: Options, safe_move: float
    ) -> None:
        self._equations, self._inverse, self._options = equations, inverse, options
        self._constraints, self._safe_move = equations.constraints, safe_move
        self.tally, self.uses_trust_region = Tally(equations.comm), False

    def solve(self, start: Floats | None) -> Floats:
        """From the unloaded state all grows together. From a `start`, only the held values move."""
        base = self._constraints.origin if start is None else start
        pull, farthest = self._constraints.pull(base)
        reached, state, rate = 0.0, base, pull if farthest else None
        if farthest > self._safe_move and (
            self.uses_trust_region or not self._equations.is_quadratic
        ):
            rate = self._linear_response(base, float(start is not None), pull, farthest)
        size, failures = 1.0, 0
        while reached < 1:
            target = min(reached + size, 1.0)
            guess = state
            if rate is not None:
                guess = state + (target - reached) * rate
                np.copyto(guess, base + target * pull, where=self._constraints.held)
            try:
                found = self.step(guess, target if start is None else 1.0, passing=target < 1)
            except StepFailed as failure:
                size, failures = (target - reached) / 2, failures + 1
                is_final = isinstance(failure, Stalled)
                if self._equations.is_quadratic or (start is not None and not farthest):
                    is_final, size = (
                        is_final or self.uses_trust_region or self._options.chooses_method,
                        1.0,
                    )
                if is_final or size < _SMALLEST_STEP or failures > _MOST_FAILURES:
                    raise LoadNotReached(failure, reached, target, state) from None
                self.uses_trust_region = True
                progress(
                    self._equations.comm, f"at {target:.0%} of the way {failure}; trying again"
                )
            else:
                # Elsewhere, a line through two states would overshoot as the body turns.
                if farthest:
                    rate = (found - state) / (target - reached)
                reached, state, size = target, found, 1.5 * size
        return state

    def step(self, guess: Floats, load: float, passing: bool = False) -> Floats:
        rtol = max(self._options.rtol, _PASSING * passing)
        state = self.settled(guess, load, rtol)
        if self._equations.is_inverted(state, load):
            raise Inverted("it ended with det F <= 0", state)
        self.tally.load_steps += 1
        return state

    def settled(self, guess: Floats, load: float, rtol: float) -> Floats:
        options, balance = (
            self._options,
            Balance(self._equations, self._inverse, self.tally, load, rtol),
        )
        if self._equations.is_quadratic and balance.is_unloaded() and not self.uses_trust_region:
            return self._constraints.origin
        # A solution of zero would otherwise never be small against itself.
        balance.noise = max(balance.noise, 1e-2 * self._constraints.largest(guess))
        if options.chooses_method:
            return Iteration(balance, guess, options).solve()
        while not self.uses_trust_region:
            try:
                return QuasiNewton(balance, guess, options).solve()
            except Stalled as stall:
                if options.limits_iterations:
                    raise
                assert stall.state is not None
                if self._equations.is_quadratic or self._is_lower(stall.state, guess, load):
                    guess = stall.state
                if improved := self._inverse.is_worth(_MANY_ITERATIONS):
                    balance.improve(guess)
                self.uses_trust_region = not (improved and self._equations.is_quadratic)
        if self._equations.is_inverted(guess, load):
            raise Inverted("it started with det F <= 0", guess)
        for _ in range(2):
            try:
                return TrustRegion(balance, guess, options).solve()
            except EndedEarly as early:
                # The last gains may have drowned in the round-off of the first.
                assert early.state is not None
                guess = early.state
        return TrustRegion(balance, guess, options).solve()

    def _is_lower(self, state: Floats, other: Floats, load: float) -> bool:
        potential = self._equations.potential
        return potential(state, load) < potential(other, load) and not self._equations.is_inverted(
            state, load
        )

    def _linear_response(self, state: Floats, load: float, pull: Floats, farthest: float) -> Floats:
        """`pull`, and the linear response of the free unknowns to it.

        Differences of residuals serve here, so that no tangent need be compiled.
        """
        equations, step = self._equations, 1e-3 * self._safe_move / farthest
        at_rest = equations.residual(state, load)

        def response(direction: Floats, more_load: float = 0.0) -> Floats:
            self.tally.residuals += 1
            size = step * farthest / max(self._constraints.largest(direction), 1e-300)
            moved = equations.residual(state + size * direction, load + size * more_load)
            return self._constraints.balanced(moved - at_rest) / size

        with petsc_objects(equations.comm, len(state)) as objects:
            ksp, free = objects.kept(PETSc.KSP().create(objects.comm)), objects.vector()
            ksp.setOperators(objects.matrix(response))
            ksp.setType("cg")
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setTolerances(rtol=1e-3, atol=0.0, max_it=100)
            objects.precondition(ksp, self._inverse)
            ksp.solve(objects.vector(-response(pull, 1 - load)), free)
            return pull + np.nan_to_num(free.array_r, posinf=0.0, neginf=0.0)
