"""Preconditioners for any mesh, from the assembled linear operator."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..parallel import anywhere, progress
from . import memory
from .inverses import factored, two_level
from .operator import Operator, Turn, assembled
from .options import Settings


class AssembledInverse:
    """MUMPS's factors if they are affordable or asked for, and otherwise a two-level iteration.

    `pins` are entries that stop the free rigid motions.
    """

    damping = 1.0

    def __init__(
        self,
        operator: Operator,
        pins: Ints,
        mumps_options: Settings,
        turn: Turn | None = None,
    ) -> None:
        self._operator, space = operator, operator.space
        needs = memory.Needs.of(space, operator.penalty is not None)
        direct = bool(mumps_options) or needs.factors_are_cheap(space.comm)
        memory.refuse_beyond(space, needs.factoring if direct else needs.iterating)
        self.name = "MUMPS" if direct else "two-level"
        message = f"setting up {self.name} for {space.unknowns:,} unknowns"
        progress(space.comm, message, slow=space.unknowns > 30_000)

        self._free = ~operator.held
        matrix = assembled(operator, turn)
        self._left, self._right = matrix.createVecs()
        # Held rows become rows of the identity, and all others get a unit diagonal. Thresholds
        # then mean the same in any units and on any grading.
        self._scale = matrix.getDiagonal()
        self._scale.array[:] = self._free.ravel() / np.sqrt(np.abs(self._scale.array))
        matrix.diagonalScale(self._scale, self._scale)
        # Springs at a few nodes stop the free rigid motions; balanced loads do not stretch them.
        self._left.array[:] = ~self._free.ravel()
        self._left.array[pins] = 1
        matrix.setDiagonal(self._left, PETSc.InsertMode.ADD)
        if direct:
            self._ksp = factored(matrix, mumps_options)
        else:
            self._ksp = two_level(matrix, space, self._scale.array_r)
        matrix.destroy()

    def serves(self, operator: Operator) -> bool:
        """Whether this preconditions another operator well enough to be kept.

        It does with the same supports, and moduli that are everywhere within a factor of two.
        """
        mine, theirs = _supports(self._operator), _supports(operator)
        old, new = self._operator.moduli, operator.moduli
        same = len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))
        same = same and bool(
            ((new.scales <= 2 * old.scales) & (old.scales <= 2 * new.scales)).all()
        )
        pairs = (new.stiffness, old.stiffness), (new.gradient, old.gradient)
        same = same and all(_within_factor(2, a, b) and _within_factor(2, b, a) for a, b in pairs)
        return not anywhere(operator.space.comm, not same)

    def destroy(self) -> None:
        """Python alone would not free parallel objects until all ranks had dropped them."""
        for thing in (self._ksp, self._left, self._right, self._scale):
            thing.destroy()

    def __call__(self, forces: Floats) -> Floats:
        self._right.array[:] = forces.ravel() * self._scale.array_r
        self._ksp.solve(self._right, self._left)
        if self._ksp.getConvergedReason() < 0:
            # A poor answer would pass for a small error. NaN makes the iteration fail.
            return np.full(forces.shape, np.nan)
        return (self._left.array_r * self._scale.array_r).reshape(-1, 3)


def _supports(operator: Operator) -> list[Any]:
    return [operator.held, *(part for slope in operator.slopes for part in slope[:2])]


def _within_factor(factor: float, a: Floats, b: Floats) -> bool:
    return bool(np.linalg.eigvalsh(factor * b - a)[0] >= -1e-12 * np.abs(b).max())
