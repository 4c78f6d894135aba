"""The preconditioner for any mesh: the linear operator, factored once by MUMPS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import linalg

from ..arrays import Floats, Ints
from ..errors import ConvergenceError
from ..forms.potential import Potential
from ..parallel import anywhere, progress
from . import memory
from .operator import linear_operator
from .options import FOR_MUMPS, prefixed
from .rigid import RigidMotions

_OPTIONS = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 5,  # order by METIS
}


class Factorisation:
    name = "MUMPS"
    damping = 1.0

    def __init__(
        self, potential: Potential, rigid: RigidMotions, options: Mapping[str, Any]
    ) -> None:
        space = potential.space
        comm = space.comm
        self._free, self._moduli = ~potential.held, potential.moduli
        self._supports = _supports(potential)
        progress(comm, f"factoring {space.unknowns:,} unknowns", slow=space.unknowns > 50_000)
        matrix = linear_operator(potential)
        self._free.flat[_pins(potential, rigid)] = False

        # Held rows become rows of the identity, and all others get a unit diagonal. MUMPS's
        # thresholds then mean the same in any units and on any grading.
        self._scale = matrix.getDiagonal()
        self._scale.array[:] = self._free.ravel() / np.sqrt(np.abs(self._scale.array))
        matrix.diagonalScale(self._scale, self._scale)
        self._left, self._right = matrix.createVecs()
        self._left.array[:] = ~self._free.ravel()
        matrix.setDiagonal(self._left, PETSc.InsertMode.ADD)
        matrix.setOption(PETSc.Mat.Option.SPD, True)

        self._pc = PETSc.PC().create(matrix.comm)
        self._pc.setOperators(matrix)
        own = {name: value for name, value in options.items() if name.startswith(FOR_MUMPS)}
        with prefixed(_OPTIONS | own) as prefix:
            self._pc.setOptionsPrefix(prefix)
            self._pc.setFromOptions()
            self._pc.setUp()

    def serves(self, potential: Potential) -> bool:
        """Whether these factors precondition another potential well enough to be kept.

        They do with the same supports, and moduli that are within a factor of two.
        """
        supports, old, new = _supports(potential), self._moduli, potential.moduli
        same = len(supports) == len(self._supports) and all(map(np.array_equal, supports, self._supports))
        if anywhere(potential.space.comm, not same):
            return False
        pairs = (new.stiffness, old.stiffness), (new.gradient, old.gradient)
        return all(_within_factor(2.0, a, b) and _within_factor(2.0, b, a) for a, b in pairs)

    def __call__(self, forces: Floats) -> Floats:
        self._right.array[:] = forces.ravel() * self._scale.array_r
        self._pc.apply(self._right, self._left)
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
    best = linalg.qr(np.concatenate(parts).T, pivoting=True)[2][: rigid.count]
    best = best - sum(map(len, parts[: space.comm.rank]))
    best = best[(best >= 0) & (best < 3 * len(nodes))]
    return 3 * nodes[best // 3] + best % 3
