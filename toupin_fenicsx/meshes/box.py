"""Box-shaped bodies, meshed as tensor-product grids."""

from typing import Any

import numpy as np
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from ..arrays import Floats, brief, checked, positive
from ..model.defect import Box, Defect, listed
from ..parallel import Comm
from .grading import graded_planes

_MOST_CELLS_PER_RANK = 5_000_000


def box_mesh(
    lower: Any,
    upper: Any,
    around: Any = (),
    *,
    size: float | None = None,
    cells: Any = None,
    growth: float = 1.8,
    comm: Comm = MPI.COMM_WORLD,
) -> Any:
    """A `dolfinx.mesh.Mesh` of hexahedra between two corners.

    With `around`, grid planes lie on those defects' cuts, and cells have `size` at the defects,
    a little more under the faces, and in between each is up to `growth` times its neighbour.
    `size` defaults to a fiftieth of the longest side; for a core, to half its radius, up to twice
    that. Without `around` the cells are equal: of `size`, or `cells` of them (a number, or one for
    each axis; by default 8).
    """
    box = Box(checked("lower", lower, (3,)), checked("upper", upper, (3,)))
    if not (box.upper > box.lower).all():
        raise ValueError(f"upper {brief(upper)} must exceed lower {brief(lower)} on every axis.")
    defects: tuple[Defect, ...] = listed("around", around, Defect)
    if cells is not None and (size is not None or defects):
        raise ValueError("cells asks for an even grid: leave out size and around, or cells.")
    if positive("growth", growth) <= 1:
        raise ValueError(f"growth must exceed 1, not {growth!r}; for equal cells leave out around.")
    sides = box.upper - box.lower
    if size is not None:
        size = positive("size", size)
    if defects:
        outlines = [defect.outline(box) for defect in defects]
        size = size or min(
            min(o.radius / 2 or sides.max() / 50, sides.max() / 25) for o in outlines
        )
        if size < 1e-7 * box.diameter:
            raise ValueError(
                f"size {size:g} is under 1e-7 of the body, which round-off does not allow. Give "
                "it in the units of the corners."
            )
        planes = graded_planes(box, outlines, size, growth)
        _check_count(np.array([len(along) - 1 for along in planes]), comm)
        return grid_mesh(planes, comm)
    if size is not None:
        cells = np.maximum(np.ceil(sides / size - 1e-6), 1)
    counts = np.broadcast_to(checked("cells", 8 if cells is None else cells, (), (3,)), 3)
    if (counts < 1).any() or (counts % 1).any():
        raise ValueError(f"cells must be whole numbers of at least 1, not {cells!r}.")
    _check_count(counts, comm)
    ends = zip(box.lower, box.upper, counts, strict=True)
    return grid_mesh([np.linspace(a, b, int(n) + 1) for a, b, n in ends], comm)


def _check_count(counts: Floats, comm: Comm) -> None:
    if np.prod(counts, dtype=float) > _MOST_CELLS_PER_RANK * comm.size:
        raise ValueError(
            f"This grid would have {brief(counts)} cells or more, too many for {comm.size} "
            "rank(s). Give a larger size, in the units of the corners, or use more ranks."
        )


def grid_mesh(planes: list[Floats], comm: Comm) -> Any:
    """Hexahedra between the given planes along each axis."""
    counts = [len(along) - 1 for along in planes]
    mesh = dolfinx_mesh.create_box(
        comm,
        [np.zeros(3), np.array(counts, dtype=float)],
        counts,
        dolfinx_mesh.CellType.hexahedron,
        dtype=np.float64,
        ghost_mode=dolfinx_mesh.GhostMode.shared_facet,
    )
    x = mesh.geometry.x
    for axis, along in enumerate(planes):
        x[:, axis] = along[np.rint(x[:, axis]).astype(int)]
    return mesh
