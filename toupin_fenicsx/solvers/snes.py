"""One equilibrium at a given load factor, found by PETSc SNES with no Jacobian."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import warn
from ..forms.potential import Potential
from ..parallel import anywhere, largest, lasting, progress, summed
from .options import for_mumps, prefixed
from .rigid import RigidMotions

type Preconditioner = Callable[[Floats], Floats]

_OPTIONS: dict[str, Any] = {
    "snes_type": "qn",
    "snes_qn_type": "lbfgs",
    "snes_qn_m": 10,
    "snes_qn_scale_type": "jacobian",
    "snes_qn_restart_type": "none",
    "snes_linesearch_type": "basic",  # any other doubles the number of residuals
    "snes_rtol": 1e-6,
    "snes_max_it": 500,
    "snes_max_funcs": 100_000,
    "ksp_type": "preonly",
}
_ROUND_OFF = 1e-11  # of the largest displacement: corrections below it are noise
_Reason = PETSc.SNES.ConvergedReason


class StepFailed(Exception):
    """The iteration gave up, for the reason in the message."""


class OutOfIterations(StepFailed):
    """It neither converged nor diverged."""


class Equilibrium:
    """Solves for the state of a potential, and counts the work done.

    It stops on the error's energy norm, estimated through the preconditioner and compared with
    the solution's own. Unlike the residual's length, that means the same on every mesh.
    """

    def __init__(
        self,
        potential: Potential,
        rigid: RigidMotions,
        inverse: Preconditioner,
        damping: float,
        options: Mapping[str, Any],
    ) -> None:
        self.potential, self._rigid, self._inverse = potential, rigid, inverse
        self._comm, self._options = potential.space.comm, _OPTIONS | dict(options)
        self.damping = damping
        self._unused = options.keys() - for_mumps(options)
        # A failed solve always raises here, but only after load steps have been tried.
        self._unused.discard("snes_error_if_not_converged")
        for name in ("snes_error_if_not_converged", "snes_atol", "snes_stol"):
            self._options.pop(name, None)
        self._held = np.flatnonzero(potential.held)
        self.iterations = self.residuals = 0
        self._began = self._reported = time.perf_counter()

    def use(self, inverse: Preconditioner, damping: float) -> None:
        self._inverse, self.damping = inverse, damping

    def solve(self, factor: float, guess: Floats, origin: Floats, rtol: float = 0.0) -> Floats:
        """`origin` is the unloaded state. `rtol` may loosen the tolerance for a passing step."""
        self.potential.set_load_factor(factor)
        self._loads, self._origin, self._rtol = factor * self.potential.loads, origin, rtol
        loaded = self._residual(origin).any() or (guess - origin).take(self._held).any()
        if not anywhere(self._comm, loaded):
            return origin
        self._at_origin = self._internal
        first = self._last_residual if guess is origin else self._residual(guess)
        correction = self._precondition(first)
        squares = summed(self._comm, [np.vdot(first, correction), np.vdot(correction, correction)])
        if not np.isfinite(squares).all():
            raise StepFailed("the residual is NaN")
        if self._is_small(squares[0], _extent(correction), float(self._options["snes_rtol"])):
            return guess
        # SNES has absolute thresholds, so it is shown a problem whose first step has length one.
        self._length = np.sqrt(squares[1])
        self._force = squares[0] / self._length
        self._guess, self._first, self._first_square = guess, first, squares[0]
        self._first_correction: Floats | None = correction
        return self._iterate()

    def _residual(self, state: Floats) -> Floats:
        self.residuals += 1
        self.potential.state = state
        self._internal = self.potential.internal_forces()
        residual = self._internal - self._loads
        residual.reshape(-1)[self._held] = 0
        self._last_residual = self._rigid.balanced(residual)
        return self._last_residual

    def _precondition(self, forces: Floats) -> Floats:
        return self._rigid.removed_from(self._inverse(self._rigid.balanced(forces)))

    def _solution_square(self) -> float:
        moved = self.potential.state - self._origin
        return abs(
            summed(self._comm, np.vdot(moved, self._internal) - np.vdot(moved, self._at_origin))
        )

    def _is_small(self, square: float, extent: float, rtol: float) -> bool:
        """Whether a correction with this squared energy norm and largest entry is negligible."""
        change, size = largest(self._comm, [extent, _extent(self.potential.state)])
        tolerance = max(rtol, self._rtol)
        return change <= _ROUND_OFF * size or abs(square) <= tolerance**2 * self._solution_square()

    def _iterate(self) -> Floats:
        comm, space = lasting(self._comm), self.potential.space
        sizes = (3 * space.owned_nodes, space.unknowns)
        x = PETSc.Vec().createMPI(sizes, comm=comm)
        f = x.duplicate()
        jacobian = PETSc.Mat().createPython((sizes, sizes), _Differences(self._function), comm=comm)
        snes = PETSc.SNES().create(comm)
        try:
            with prefixed(self._options) as prefix:
                snes.setOptionsPrefix(prefix)
                snes.setFunction(self._function, f)
                snes.setJacobian(jacobian.getPythonContext().move_to, jacobian)
                snes.getKSP().getPC().setType("python")
                snes.getKSP().getPC().setPythonContext(self)
                snes.setConvergenceTest(self._converged)
                self._set_from_options(snes)
                x.set(0)
                self._at_start = True
                snes.solve(None, x)
                self._warn_of_unused(prefix)
            reason = snes.getConvergedReason()
            if reason == _Reason.DIVERGED_MAX_IT:
                raise OutOfIterations(f"it ran out of iterations ({snes.getIterationNumber()})")
            if reason == _Reason.DIVERGED_FUNCTION_DOMAIN:
                raise StepFailed("it reached det F <= 0")
            if reason < 0:
                name = next(name for name, value in vars(_Reason).items() if value == reason)
                raise StepFailed(f"the iteration diverged ({name})")
            return self._state_at(x)
        finally:
            for thing in (snes, jacobian, f, x):
                thing.destroy()

    @staticmethod
    def _set_from_options(snes: Any) -> None:
        try:
            snes.setFromOptions()
        except PETSc.Error as error:
            raise ValueError(f"PETSc does not accept these petsc_options: {error}") from None
        if snes.getKSP().getPC().getType() not in ("python", "none"):
            raise ValueError(
                "The solver has no matrix to precondition: leave pc_type out of petsc_options."
            )

    def _warn_of_unused(self, prefix: str) -> None:
        # Unlike the other methods of Options, `used` takes no notice of a prefix of its own.
        if unused := sorted(n for n in self._unused if not PETSc.Options().used(prefix + n)):
            warn(f"PETSc made no use of the petsc_options {unused}.")
        self._unused = set()

    def _state_at(self, x: Any) -> Floats:
        state = self._length * x.array_r.reshape(-1, 3)
        state += self._guess
        return state

    def _function(self, _: Any, x: Any, f: Any) -> None:
        residual = self._first if self._at_start else self._residual(self._state_at(x))
        self._at_start = False
        np.divide(residual.reshape(-1), self._force, out=f.array)

    def apply(self, _: Any, forces: Any, result: Any) -> None:
        """As PETSc's Python preconditioner."""
        if self._first_correction is not None and self._is_first(forces):
            correction = self._first_correction / self._force
        else:
            correction = self._precondition(forces.array_r.reshape(-1, 3))
        self._first_correction = None
        np.multiply(
            correction.reshape(-1), self.damping * self._force / self._length, out=result.array
        )

    def _is_first(self, forces: Any) -> bool:
        same = np.array_equal(forces.array_r, self._first.reshape(-1) / self._force)
        return not anywhere(self._comm, not same)

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        if iteration == 0:
            return _Reason.ITERATING
        self.iterations += 1
        rtol, _, _, most = snes.getTolerances()
        # The last step times the new residual costs little, and is about the error's square.
        step, residual = snes.getSolutionUpdate().array_r, self._last_residual
        estimate = self._length * abs(summed(self._comm, np.vdot(step, residual)))
        if not np.isfinite(norms[2]) or estimate > 1e6 * self._first_square:
            return _Reason.DIVERGED_DTOL
        # An early overshoot may fold the body for a moment. One that stays folded is lost.
        if iteration % 20 == 0 and self.potential.is_inverted():
            return _Reason.DIVERGED_FUNCTION_DOMAIN
        self._report(iteration, estimate)
        if self._is_small(estimate, self._length * _extent(step) / 10, 3 * rtol):
            correction = self._precondition(residual)
            square = summed(self._comm, np.vdot(residual, correction))
            if self._is_small(square, _extent(correction), rtol):
                return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if iteration >= most else _Reason.ITERATING

    def _report(self, iteration: int, estimate: float) -> None:
        now = time.perf_counter()
        if iteration == 1 or now - self._reported > 5:
            message = f"iteration {iteration}: error {np.sqrt(estimate / self._first_square):.0e}"
            progress(self._comm, f"{message} of the first", slow=now - self._began > 5)
            self._reported = now


def _extent(values: Floats) -> float:
    """The largest magnitude, with no temporary array."""
    return max(values.max(initial=0), -values.min(initial=0))


class _Differences:
    """The Jacobian's action by differences, for users who choose Newton-Krylov."""

    def __init__(self, function: Callable[[Any, Any, Any], None]) -> None:
        self._function = function

    def move_to(self, snes: Any, x: Any, *_: Any) -> None:
        self._x, self._f = x, snes.getFunction()[0]

    def mult(self, _: Any, direction: Any, result: Any) -> None:
        step = 1e-7 / (direction.norm() or 1.0)
        moved = self._x.copy()
        moved.axpy(step, direction)
        self._function(None, moved, result)
        result.axpy(-1, self._f)
        result.scale(1 / step)
        moved.destroy()
