"""How much of a defect the mesh holds."""

import numpy as np

from ..errors import ResolutionWarning, warn
from ..fem.space import Space
from ..geometry import polygons
from ..model.defects.base import Box, Defect
from ..model.defects.clipping import along_axes
from ..utils.arrays import Floats, Ints
from ..utils.parallel import allreduce_any

_PROBES = (np.arange(16) + 0.5) / 16


def cells_in_box(space: Space, box: Box, defect: Defect) -> Ints:
    """The local cells whose centres lie in the box or in one of its images."""
    mesh = space.cells
    corners = np.where(np.array(list(np.ndindex(2, 2, 2))), box.upper, box.lower)
    probes = np.concatenate([mesh.centres()[:, None], mesh.corners], axis=1)
    probes += 1e-3 * (probes[:, :1] - probes)
    inside = np.zeros(probes.shape[:2], dtype=bool)
    for shift in mesh.lattice.images(corners[None], 0.0)[1]:
        inside |= ((probes > box.lower + shift) & (probes < box.upper + shift)).all(axis=2)
    if allreduce_any(space.comm, (inside != inside[:, :1]).any()):
        warn(
            f"The faces of {defect} pass through cells, which count as wholly inside or outside "
            "it. List it in `around` of box_mesh, or make a mesh that follows it.",
            ResolutionWarning,
        )
    return np.flatnonzero(inside[:, 0])


def warn_of_length_outside(space: Space, box: Box, defect: Defect, segments: Floats) -> None:
    lattice = box.lattice
    if not len(segments) or lattice.periodic.all():
        return
    lower, upper = along_axes(box)
    ends, total = lattice.coordinates(segments), _lengths(segments).sum()
    lower = np.where(lattice.periodic, ends.min(axis=(0, 1)), lower)
    upper = np.where(lattice.periodic, ends.max(axis=(0, 1)), upper)
    parts = polygons.segments_in_box(ends, lower, upper)[0] @ lattice.axes
    lengths = _lengths(parts)
    if space.grid is None and len(parts):
        points = parts[:, :1] + _PROBES[:, None] * np.diff(parts, axis=1)
        lengths *= space.search.locate(points.reshape(-1, 3)).found.reshape(len(parts), -1).mean(1)
    fraction = (total - lengths.sum()) / defect.length  # type: ignore[attr-defined]
    if fraction > 1e-3:
        warn(
            f"{100 * fraction:.3g} % of the line length of {defect} lies outside the body, and is "
            "left out. If the network comes from a periodic cell, solve it in "
            "cell_mesh(network.cell)."
        )


def _lengths(segments: Floats) -> Floats:
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
