"""Choosing the preconditioner and the starting point, and keeping them along a sweep."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from ..arrays import Floats
from ..forms.potential import Potential
from ..parallel import largest, lasting, progress
from .assembled import AssembledInverse
from .continuation import Continuation
from .diagonalisation import FastDiagonalisation
from .history import History
from .memory import Needs
from .options import for_mumps
from .rigid import RigidMotions, fitted_motion
from .slabs import Slabs
from .snes import Equilibrium, Preconditioner


@dataclass(frozen=True)
class Report:
    """What a solve took. `residuals` counts evaluations, those of failed steps included."""

    unknowns: int
    iterations: int
    residuals: int
    seconds: float
    load_steps: int
    preconditioner: str
    kernels: str

    def __str__(self) -> str:
        return (
            f"{self.unknowns:,} unknowns, {self.iterations} iterations, "
            f"{self.residuals} residuals, {self.load_steps} load step(s), {self.seconds:.2f} s "
            f"({self.kernels} kernels, {self.preconditioner})"
        )


class Solver:
    """Serves every potential on one space."""

    def __init__(self) -> None:
        self._history = History()
        self._grid_stalled = False
        self._slabs: Slabs | None = None
        self._assembled: AssembledInverse | None = None

    def solve(
        self, potential: Potential, rigid: RigidMotions, options: Mapping[str, Any]
    ) -> Report:
        began, space = time.perf_counter(), potential.space
        PETSc.garbage_cleanup(lasting(space.comm))
        progress(
            space.comm, f"solving for {space.unknowns:,} unknowns on {space.comm.size} rank(s)"
        )
        inverse = self._inverse(potential, rigid, options)
        origin, rotation = fitted_motion(potential, rigid)
        equilibrium = Equilibrium(
            potential, rigid, _turned(inverse, rotation), inverse.damping, options
        )

        def strengthen() -> bool:
            """Fast diagonalisation stalls where a slender body bends, and factors do not."""
            nonlocal inverse
            if isinstance(inverse, AssembledInverse) or "snes_max_it" in options:
                return False
            if not Needs.of(space, potential.is_gradient).factors_are_cheap(space.comm):
                return False
            self._grid_stalled = True
            inverse = self._inverse(potential, rigid, options)
            equilibrium.use(_turned(inverse, rotation), inverse.damping)
            return True

        continuation = Continuation(equilibrium, origin, strengthen)
        guess = self._history.guess()
        continuation.solve(None if guess is None else origin + rigid.removed_from(guess - origin))
        self._history.add(space.comm, potential.state)
        return Report(
            unknowns=space.unknowns,
            iterations=equilibrium.iterations,
            residuals=equilibrium.residuals,
            seconds=float(largest(space.comm, time.perf_counter() - began)),
            load_steps=continuation.steps,
            preconditioner=inverse.name,
            kernels="tuned" if potential.is_tuned else "FFCx",
        )

    def _inverse(
        self, potential: Potential, rigid: RigidMotions, options: Mapping[str, Any]
    ) -> FastDiagonalisation | AssembledInverse:
        space = potential.space
        if space.grid is not None and not (self._grid_stalled or for_mumps(options)):
            self._slabs = self._slabs or Slabs(space)
            return FastDiagonalisation(potential, self._slabs)
        if self._assembled is None or not self._assembled.serves(potential):
            self._assembled = None  # frees the old matrix first
            PETSc.garbage_cleanup(space.comm)
            self._assembled = AssembledInverse(potential, rigid, options)
        return self._assembled


def _turned(inverse: Preconditioner, rotation: Floats | None) -> Preconditioner:
    if rotation is None:
        return inverse
    return lambda forces: inverse(forces @ rotation) @ rotation.T
