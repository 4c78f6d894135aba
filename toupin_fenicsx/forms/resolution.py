"""Whether the cells at each defect are small enough for the material's length and its core."""

import numpy as np

from ..arrays import Floats, unit
from ..errors import ResolutionWarning, warn
from ..geometry import polygons
from ..geometry.space import Space
from ..model.defect import Box, Outline
from ..parallel import largest
from .sources import Sources, misses_body

_PROBES = (np.arange(8) + 0.5) / 8


def check_resolution(space: Space, sources: Sources, layer_width: float) -> None:
    """Warn where a cell holds more than `degree` decay lengths, and refuse lines that miss."""
    if not sources.defects:
        return
    outlines = [defect.outline(sources.box) for defect in sources.defects]
    probes = [_probes(outline, sources.box) for outline in outlines]
    owners = np.repeat(np.arange(len(probes)), [len(points) for points, _ in probes])
    points, projectors = (np.concatenate(parts) for parts in zip(*probes, strict=True))
    found = space.search.locate(points)
    across = space.cells.edges[found.cells] @ projectors[found.points]
    sizes = np.zeros(len(outlines))
    np.maximum.at(sizes, owners[found.points], np.linalg.norm(across, axis=2).max(axis=1))
    sizes = largest(space.comm, sizes)
    for spread in sources.spread:
        if not sizes[spread.defect]:
            raise misses_body(sources.defects[spread.defect], sources.box)

    if not layer_width and space.grid is not None and any(not s.radius for s in sources.points):
        steps = [np.diff(planes) for planes in space.grid.planes]
        if max(each.max() / each.min() for each in steps) > 3:
            warn(
                "A sharp point defect in a classical material spoils u along the grid lines "
                "through it, which on a graded grid reaches far. Give it a radius, or use "
                "even cells.",
                ResolutionWarning,
            )

    # A classical material has no width to resolve. Its sharp defects are singular on any mesh.
    widths = np.array([outline.radius or layer_width or np.inf for outline in outlines])
    worst = int(np.argmax(sizes / widths))
    if sizes[worst] > space.degree * widths[worst] * (1 + 1e-6):
        cause = "its core radius" if outlines[worst].radius else "the material's length"
        warn(
            f"Cells of size {sizes[worst]:.3g} at {sources.defects[worst]} are too coarse for "
            f"{cause}, so energies and the field near it depend on the mesh. Refine them to "
            f"about {widths[worst]:.3g}, as box_mesh(around=..., size=...) does.",
            ResolutionWarning,
        )


def _probes(outline: Outline, box: Box) -> tuple[Floats, Floats]:
    """Points on a defect, each with the projector on the directions in which its field varies."""
    segments = polygons.segments_in_box(outline.segments, *box)[0]
    along = segments[:, 1] - segments[:, 0]
    segments, along = segments[along.any(axis=1)], along[along.any(axis=1)]
    on_lines = segments[:, :1] + _PROBES[:, None] * along[:, None]
    across = np.eye(3) - np.einsum("ni,nj->nij", unit(along), unit(along))
    points = [outline.points, on_lines.reshape(-1, 3)]
    projectors = [np.tile(np.eye(3), (len(outline.points), 1, 1)), across.repeat(len(_PROBES), 0)]
    for polygon in outline.cut:
        normal, inside = polygons.unit_normal(polygon), polygons.polygon_in_box(polygon, *box)
        if len(inside):
            points.append(polygons.fan(inside).mean(axis=1))
            projectors.append(np.tile(np.outer(normal, normal), (len(inside), 1, 1)))
    return np.concatenate(points), np.concatenate(projectors)
