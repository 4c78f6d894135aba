"""A solved problem: its numbers, fields, forces, pictures and files."""

import functools
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from .arrays import Floats, brief, checked
from .fields import Fields, parse
from .forces.defects import Forces
from .forms.potential import Energies, Potential
from .model.defect import Defect, listed
from .output import files
from .output.grids import field_grid
from .output.nodal import STANDARD_FIELDS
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

    def plot(
        self,
        name: str = "u",
        *,
        warp: float = 0.0,
        slices: Any = None,
        contours: Any = None,
        edges: bool = False,
        defects: bool = True,
        forces: bool = False,
        screenshot: str | Path | None = None,
        show: bool | None = None,
        **style: Any,
    ) -> Any:
        """Draw a field of `sample` on the body, displaced by `warp` times u.

        Instead of the surface, draw `slices` ("xz" through the middle, {"z": 0.3}, or pairs
        (normal, point)) or `contours` (their number, or their values). `edges` adds mesh lines,
        and `forces` arrows. `style` goes to PyVista's `add_mesh`. The picture is saved as
        `screenshot`, or else shown; with `show=False` you can add to it first.

        Returns the `pyvista.Plotter` on rank 0 (without OpenGL, a Matplotlib figure), and None
        on other ranks.
        """
        from .output.pictures import plot_field

        return plot_field(
            self._fields,
            name,
            warp=warp,
            slices=slices,
            contours=contours,
            edges=edges,
            defects=defects,
            arrows=self._forces.arrows() if forces else None,
            screenshot=screenshot,
            show=show,
            style=style,
        )

    def plot_line(
        self,
        name: str,
        start: Any,
        end: Any,
        *,
        points: int = 201,
        ax: Any = None,
        screenshot: str | Path | None = None,
        **style: Any,
    ) -> Any:
        """Plot a field along a segment. `style` goes to Matplotlib's `plot`; returns the axes."""
        from matplotlib import pyplot

        positions = np.linspace(checked("start", start, (3,)), checked("end", end, (3,)), points)
        values = self.sample(name, positions).reshape(points, -1)
        (varying,) = np.nonzero(np.ptp(positions, axis=0))
        abscissa, label = np.linalg.norm(positions - positions[0], axis=1), f"from {brief(start)}"
        if len(varying) == 1:
            abscissa, label = positions[:, varying[0]], f"X{varying[0] + 1}"
        ax = ax or pyplot.subplots(layout="constrained")[1]
        parts = [name + "".join(str(i + 1) for i in index) for index in np.ndindex(parse(name)[2])]
        ax.plot(abscissa, values, **({"label": parts if parts[1:] else name} | style))
        if parts[1:] or "label" in style:
            ax.legend()
        ax.set(xlabel=label, ylabel=name)
        with collectively(self._space.comm):
            if screenshot is not None and self._space.comm.rank == 0:
                Path(screenshot).parent.mkdir(parents=True, exist_ok=True)
                ax.figure.savefig(screenshot, dpi=150)
        return ax

    def to_pyvista(self, names: Sequence[str] = STANDARD_FIELDS) -> Any:
        """The whole body as a `pyvista.UnstructuredGrid` with these fields; None off rank 0."""
        return field_grid(self._fields, listed("names", names, str), self._space.degree)

    def write(self, path: str | Path, names: Sequence[str] = STANDARD_FIELDS) -> None:
        """Write fields for ParaView, as .pvd, .pvtu, .xdmf or .bp.

        An earlier file of that name is replaced only when the new one is whole.
        """
        files.write(self._fields, Path(path), listed("names", names, str))

    def __repr__(self) -> str:
        return f"Solution: {self.report}\n{self.energy}"
