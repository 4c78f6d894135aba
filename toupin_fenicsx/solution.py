"""A solved problem: its numbers, fields, forces, pictures and files."""

import functools
import zlib
from typing import Any

import numpy as np
from dolfinx import fem

from .arrays import Floats, brief, checked
from .fields import Fields, parse
from .forces import Forces
from .forms.potential import Energies, Potential
from .model.defect import Defect
from .parallel import collectively, one_blas_thread_per_rank, summed
from .solvers.solver import Report


class Solution:
    """`u`, `energy` and `report` can be read on any one rank. All ranks must call the methods."""

    def __init__(self, potential: Potential, report: Report) -> None:
        self._potential, self._space = potential, potential.space
        self._fields, self._forces = Fields(potential), Forces(potential)
        self.report = report
        self.energy: Energies = potential.energies()
        # Making a function is collective, so it cannot wait until one rank asks for it.
        self._u = potential.energy.u.copy()
        self._u.name = "u"

    @functools.cached_property
    def u(self) -> fem.Function:
        """The displacement from the perfect crystal."""
        if self._potential.plastic is not None:
            self._u.x.array[:] += self._potential.plastic.displacement(self._space.nodes).ravel()
        return self._u

    def sample(self, name: str, points: Any) -> Floats:
        """A field at reference `points` of shape (n, 3), or at one point; the same on every rank.

        The fields are "u", "F", "E", "S", "P", "B", "cauchy" and "W". Parts count from 1, as in
        "u1", "P12" or "trP". Where cells meet, their values are averaged.
        """
        space = self._space
        with collectively(space.comm):
            shape = parse(name)[2]
            given = checked("points", points, (3,), (-1, 3))
        points = np.ascontiguousarray(given.reshape(-1, 3))
        if len(set(space.comm.allgather(zlib.crc32(points)))) > 1:
            raise ValueError("sample needs the same points on every rank: broadcast or seed them.")
        with one_blas_thread_per_rank():
            found = space.search.locate(points)
            if not found.found.all():
                raise ValueError(
                    f"The point {brief(points[~found.found][0])} is outside the body, like "
                    f"{(~found.found).sum()} of the {len(points)} given. Points are reference "
                    f"positions between {brief(space.cells.lower)} and {brief(space.cells.upper)}."
                )
            values = self._fields.at(name, found.cells, found.reference)
        result = np.zeros((len(points), *shape))
        np.add.at(result, found.points, (values.T * found.shares).T)
        return summed(space.comm, result).reshape((*given.shape[:-1], *shape))

    def force(self, defect: Defect) -> Floats:
        """Minus the derivative of `energy.potential` by a translation of one of the defects.

        For a straight line it is the force on all of its length in the body.
        """
        with one_blas_thread_per_rank():
            return self._forces.total(defect)

    def nodal_forces(self, defect: Defect) -> Floats:
        """The same for each of a loop's `vertices` or a network's `nodes`: an array (n, 3)."""
        with one_blas_thread_per_rank():
            return self._forces.nodal(defect)

    def __repr__(self) -> str:
        return f"Solution: {self.report}\n{self.energy}"
