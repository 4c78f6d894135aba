"""The work of force dipoles, the sum of weight times D:Grad w over quadrature points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from dolfinx.la.petsc import create_vector
from petsc4py import PETSc

from ..arrays import Floats, Ints, chunks
from ..geometry.cuts import Rule
from ..geometry.space import Space
from .moduli import Moduli


class Dipoles(NamedTuple):
    """A rule, and the stress and strain (source, 3, 3) that make D for each of its sources."""

    rule: Rule
    stresses: Floats
    strains: Floats

    def weighted(self, moduli: Moduli) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Sources, cells, reference points and weight times D, a bounded number at a time."""
        for part in chunks(len(self.rule.cells), 2048):
            sources, cells, reference, weights = self.rule.part(part)
            D = self.stresses[sources] + moduli.stress(self.strains[sources], cells, reference)
            yield sources, cells, reference, weights[:, None, None] * D


class DipoleVector:
    """Adds up dipoles in a ghosted PETSc vector.

    With `distortion`, it also finds their work per nodal value of a tensor added to Grad u.
    """

    def __init__(self, space: Space, moduli: Moduli, distortion: bool) -> None:
        self._space, self._moduli = space, moduli
        self._local = np.zeros((space.local_nodes, 3))
        self._on_distortion = np.zeros((space.local_nodes, 9)) if distortion else None

    def add(self, dipoles: Dipoles) -> None:
        space = self._space
        for _, cells, reference, D in dipoles.weighted(self._moduli):
            table = space.basis.tabulate(reference, 1)
            by_reference = space.cells.inverse_tangents(cells, reference).swapaxes(
                1, 2
            ) @ D.swapaxes(1, 2)
            self._scatter(self._local, cells, table[:, 1:], by_reference)
            if self._on_distortion is not None:
                self._scatter(self._on_distortion, cells, table[:, :1], D.reshape(-1, 1, 9))

    def _scatter(self, target: Floats, cells: Ints, table: Floats, factors: Floats) -> None:
        # Rules list a cell's points together, so they are summed before the slow scattered add.
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        by_cell = np.add.reduceat(table.swapaxes(1, 2) @ factors, starts)
        width = target.shape[1]
        entries = self._space.dofs(cells[starts])[..., None] * np.int64(width) + np.arange(width)
        np.add.at(target.reshape(-1), entries.ravel(), by_cell.ravel())

    def forces(self) -> Floats:
        """The nodal forces (owned node, 3)."""
        vector = create_vector([(self._space.index_map, 3)])
        with vector.localForm() as local:
            local.array[:] = self._local.ravel()
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        owned = vector.array.reshape(-1, 3).copy()
        vector.destroy()
        return owned

    def on_distortion(self) -> Floats:
        assert self._on_distortion is not None
        return self._space.owned_sum(self._on_distortion)
