"""Preconditioners for any mesh, from the assembled linear operator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..forms.potential import Potential
from ..parallel import anywhere, progress
from . import memory
from .inverses import factored, two_level
from .operator import linear_operator
from .options import for_mumps
from .rigid import RigidMotions


class AssembledInverse:
    """MUMPS's factors if they are affordable, and otherwise a two-level iteration."""

    damping = 1.0

    def __init__(
        self, potential: Potential, rigid: RigidMotions, options: Mapping[str, Any]
    ) -> None:
        space = potential.space
        self._moduli, self._supports = potential.moduli, _supports(potential)
        mumps_options = for_mumps(options)
        needs = memory.Needs.of(space, potential.is_gradient)
        direct = bool(mumps_options) or needs.factors_are_cheap(space.comm)
        memory.refuse_beyond(space, needs.factoring if direct else needs.iterating)
        self.name = "MUMPS" if direct else "two-level"
        message = f"setting up {self.name} for {space.unknowns:,} unknowns"
        progress(space.comm, message, slow=space.unknowns > 30_000)

        self._free = ~potential.held
        matrix = linear_operator(potential)
        self._left, self._right = matrix.createVecs()
        # Held rows become rows of the identity, and all others get a unit diagonal. Thresholds
        # then mean the same in any units and on any grading.
        self._scale = matrix.getDiagonal()
        self._scale.array[:] = self._free.ravel() / np.sqrt(np.abs(self._scale.array))
        matrix.diagonalScale(self._scale, self._scale)
        # Springs at a few nodes stop the free rigid motions; balanced loads do not stretch them.
        self._left.array[:] = ~self._free.ravel()
        self._left.array[_pins(potential, rigid)] = 1
        matrix.setDiagonal(self._left, PETSc.InsertMode.ADD)
        if direct:
            self._ksp = factored(matrix, mumps_options)
        else:
            self._ksp = two_level(matrix, space, self._scale.array_r)

    def serves(self, potential: Potential) -> bool:
        """Whether this preconditions another potential well enough to be kept.

        It does with the same supports, and moduli that are within a factor of two.
        """
        supports, old, new = _supports(potential), self._moduli, potential.moduli
        same = len(supports) == len(self._supports) and all(
            map(np.array_equal, supports, self._supports)
        )
        if anywhere(potential.space.comm, not same):
            return False
        pairs = (new.stiffness, old.stiffness), (new.gradient, old.gradient)
        return all(_within_factor(2.0, a, b) and _within_factor(2.0, b, a) for a, b in pairs)

    def __call__(self, forces: Floats) -> Floats:
        self._right.array[:] = forces.ravel() * self._scale.array_r
        self._ksp.solve(self._right, self._left)
        return (self._left.array_r * self._scale.array_r).reshape(-1, 3)


def _supports(potential: Potential) -> list[Any]:
    return [potential.held, *(part for slope in potential.boundary.slopes for part in slope[:2])]


def _within_factor(factor: float, a: Floats, b: Floats) -> bool:
    return bool(np.linalg.eigvalsh(factor * b - a)[0] >= -1e-12 * np.abs(b).max())


def _pins(potential: Potential, rigid: RigidMotions) -> Ints:
    """This rank's share of just enough entries to stop the free rigid motions."""
    space = potential.space
    if not rigid.count:
        return np.empty(0, dtype=int)
    nodes = np.empty(0, dtype=int)
    if space.owned_nodes:
        directions = np.array(list(np.ndindex(3, 3, 3))) - 1
        nodes = np.unique([(space.nodes[: space.owned_nodes] @ d).argmax() for d in directions])
    parts = space.comm.allgather(rigid.at(nodes).reshape(-1, 6) @ rigid.free)
    best = scipy.linalg.qr(np.concatenate(parts).T, pivoting=True)[2][: rigid.count]
    best = best - sum(map(len, parts[: space.comm.rank]))
    best = best[(best >= 0) & (best < 3 * len(nodes))]
    return 3 * nodes[best // 3] + best % 3
