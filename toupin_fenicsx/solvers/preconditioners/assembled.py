"""Preconditioners for any mesh, from the assembled linear operator."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...utils.arrays import Bools, Floats, Ints
from ...utils.parallel import anywhere, progress
from ..options import Settings
from .costs import Costs, refuse_beyond
from .couplings import Coupled, Turn, Uncoupled
from .ksp import factored, two_level
from .matrix import Operator, assembled


class AssembledInverse(ABC):
    """It costs enough to be kept from one solve to the next."""

    name: str
    damping: float

    def __init__(self, operator: Operator, needed_bytes: float) -> None:
        self._operator, space = operator, operator.space
        refuse_beyond(space, needed_bytes)
        message = f"setting up {self.name} for {space.unknowns:,} unknowns"
        progress(space.comm, message, slow=space.unknowns > 30_000)

    @abstractmethod
    def __call__(self, forces: Floats) -> Floats: ...

    @abstractmethod
    def destroy(self) -> None:
        """Python alone would not free parallel objects until all ranks had dropped them."""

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


class CoupledInverse(AssembledInverse):
    """MUMPS's factors if they are affordable or asked for, and otherwise a two-level iteration.

    `pins` are entries that stop the free rigid motions.
    """

    damping = 1.0

    def __init__(
        self, operator: Operator, pins: Ints, mumps_options: Settings, turn: Turn | None = None
    ) -> None:
        space = operator.space
        costs = Costs.of(space, operator.penalty is not None)
        direct = bool(mumps_options) or costs.factors_are_cheap(space.comm)
        self.name = "MUMPS" if direct else "two-level"
        super().__init__(operator, costs.factoring if direct else costs.iterating)
        matrix = assembled(operator, Coupled(space, operator.moduli, turn))
        self._left, self._right = matrix.createVecs()
        self._scale = _scaled(matrix, operator.held.ravel(), pins)
        if direct:
            self._ksp = factored(matrix, mumps_options)
        else:
            self._ksp = two_level(matrix, space, self._scale)
        matrix.destroy()

    def destroy(self) -> None:
        for thing in (self._ksp, self._left, self._right):
            thing.destroy()

    def __call__(self, forces: Floats) -> Floats:
        self._right.array[:] = forces.ravel() * self._scale
        self._ksp.solve(self._right, self._left)
        if self._ksp.getConvergedReason() < 0:
            # A poor answer would pass for a small error. NaN makes the iteration fail.
            return np.full(forces.shape, np.nan)
        return (self._left.array_r * self._scale).reshape(-1, 3)


class UncoupledInverse(AssembledInverse):
    """The factors of a scalar likeness of the operator, shared by components with equal supports.

    They have a ninth of the entries of the coupled ones, and take a 27th of the work.
    """

    name = "uncoupled MUMPS"
    damping = 0.5  # as for fast diagonalisation, which leaves out the same coupling

    def __init__(self, operator: Operator) -> None:
        groups = alike_components(operator)
        costs = Costs.of(operator.space, operator.penalty is not None)
        super().__init__(operator, costs.uncoupled_bytes(len(groups)))
        self._factors = [_ScalarFactors(operator, alike) for alike in groups]

    def destroy(self) -> None:
        for factors in self._factors:
            factors.destroy()

    def __call__(self, forces: Floats) -> Floats:
        u = np.empty(forces.shape)
        for factors in self._factors:
            u[:, factors.alike] = factors(forces[:, factors.alike])
        return u


class _ScalarFactors:
    def __init__(self, operator: Operator, alike: list[int]) -> None:
        space, held, self.alike = operator.space, operator.held[:, alike[0]], alike
        matrix = assembled(operator, Uncoupled(space, operator.moduli, alike))
        is_first = space.index_map.local_range[0] == 0 < space.owned_nodes
        pins = np.arange(int(not anywhere(space.comm, held.any()) and is_first))
        self._scale = _scaled(matrix, held, pins)[:, None]
        self._ksp = factored(matrix, {})
        sizes = matrix.sizes[0], (None, len(alike))
        self._left, self._right = (
            PETSc.Mat().createDense(sizes, comm=matrix.comm).setUp() for _ in range(2)
        )
        matrix.destroy()

    def destroy(self) -> None:
        for thing in (self._ksp, self._left, self._right):
            thing.destroy()

    def __call__(self, forces: Floats) -> Floats:
        self._right.getDenseArray()[:] = forces * self._scale
        self._right.assemble()
        self._ksp.matSolve(self._right, self._left)
        return self._left.getDenseArray() * self._scale


def alike_components(operator: Operator) -> list[list[int]]:
    """The components of u, grouped by where they and their slopes are held."""

    def differ(i: int, j: int) -> bool:
        sloped = any((i in s.components) != (j in s.components) for s in operator.slopes)
        held = (operator.held[:, i] != operator.held[:, j]).any()
        return anywhere(operator.space.comm, sloped or held)

    firsts = [next(j for j in range(3) if not differ(i, j)) for i in range(3)]
    return [[i for i in range(3) if firsts[i] == first] for first in sorted(set(firsts))]


def _scaled(matrix: PETSc.Mat, held: Bools, pins: Ints) -> Floats:
    """Give held rows those of the identity and all others a unit diagonal; and return the factors.

    Thresholds then mean the same in any units and on any grading.
    """
    diagonal = matrix.getDiagonal()
    diagonal.array[:] = scale = ~held / np.sqrt(np.abs(diagonal.array))
    matrix.diagonalScale(diagonal, diagonal)
    # Springs at a few nodes stop the free rigid motions; balanced loads do not stretch them.
    diagonal.array[:] = held
    diagonal.array[pins] = 1
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD)
    diagonal.destroy()
    return scale


def _supports(operator: Operator) -> list[Any]:
    return [operator.held, *(part for slope in operator.slopes for part in slope[:2])]


def _within_factor(factor: float, a: Floats, b: Floats) -> bool:
    return bool(np.linalg.eigvalsh(factor * b - a)[0] >= -1e-12 * np.abs(b).max())
