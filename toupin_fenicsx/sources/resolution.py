"""Whether the mesh resolves each defect, and whether any mesh could."""

from collections.abc import Sequence

import numpy as np

from ..errors import ResolutionWarning, warn
from ..fem.space import Space
from ..geometry import polygons
from ..model.defects.base import Outline
from ..model.defects.clipping import in_body
from ..terms.moduli import Moduli
from ..utils.arrays import Floats, unit
from ..utils.parallel import allreduce_max
from .base import CutSource, PointSource, Sources, SpreadSource, misses_body

_PROBES = (np.arange(8) + 0.5) / 8


def check_resolution(space: Space, sources: Sources, layer_width: float) -> None:
    """Warn where a cell holds more than `degree` decay lengths, and refuse lines that miss."""
    if not sources.all:
        return
    outlines = [in_body(source.outline(sources.box), sources.box) for source in sources.all]
    probes = [_probes(outline) for outline in outlines]
    owners = np.repeat(np.arange(len(probes)), [len(points) for points, _ in probes])
    points, projectors = (np.concatenate(parts) for parts in zip(*probes, strict=True))
    found = space.search.locate(points)
    across = space.cells.edges[found.cells] @ projectors[found.points]
    sizes = np.zeros(len(outlines))
    np.maximum.at(sizes, owners[found.points], np.linalg.norm(across, axis=2).max(axis=1))
    sizes = allreduce_max(space.comm, sizes) * space.cells.lattice.slants.max()
    for source, size in zip(sources.all, sizes, strict=True):
        if isinstance(source, SpreadSource) and not size:
            raise misses_body(source.defect, sources.box)

    # A classical material has no width to resolve. Its sharp defects are singular on any mesh.
    widths = np.array([outline.radius or layer_width or np.inf for outline in outlines])
    worst = int(np.argmax(sizes / widths))
    if sizes[worst] > space.degree * widths[worst] * (1 + 1e-6):
        cause = "its core radius" if outlines[worst].radius else "the material's length"
        warn(
            f"Cells of size {sizes[worst]:.3g} at {sources.all[worst].defect} are too coarse for "
            f"{cause}, so energies and the field near it depend on the mesh. Refine them to "
            f"about {widths[worst]:.3g}, as box_mesh(around=..., size=...) does.",
            ResolutionWarning,
        )


def check_convergence(space: Space, sources: Sources, moduli: Moduli, linear: bool) -> None:
    """Warn of fields that no refinement settles, even far from the defect."""
    sharp = [s.defect for s in sources.of(PointSource) if not s.radius]
    cuts = [s.defect for s in sources.of(CutSource) if not moduli.is_gradient]
    if not (linear and moduli.is_quadratic) and (sharp or cuts):
        remedy = "Give it a radius" if sharp else "Use .spread(radius) or a length above zero"
        warn(
            f"The strain at {(sharp or cuts)[0]} grows without bound as the mesh is refined. In a "
            "nonlinear body even its far field therefore depends on the mesh, and does not "
            f"converge. {remedy}, or use linear kinematics with a quadratic energy.",
            ResolutionWarning,
        )
    if (
        sharp
        and not moduli.layer_width
        and space.grid is not None
        and _is_graded(space.grid.planes)
    ):
        warn(
            "A sharp point defect in a classical material spoils u along the grid lines through "
            "it, which on a graded grid reaches far. Give it a radius, or use even cells.",
            ResolutionWarning,
        )


def _is_graded(planes: Sequence[Floats]) -> bool:
    return any(np.diff(each).max() > 3 * np.diff(each).min() for each in planes)


def _probes(outline: Outline) -> tuple[Floats, Floats]:
    """Points on a defect, each with the projector on the directions in which its field varies."""
    segments = outline.segments
    along = segments[:, 1] - segments[:, 0]
    segments, along = segments[along.any(axis=1)], along[along.any(axis=1)]
    on_lines = segments[:, :1] + _PROBES[:, None] * along[:, None]
    across = np.eye(3) - np.einsum("ni,nj->nij", unit(along), unit(along))
    points = [outline.points, on_lines.reshape(-1, 3)]
    projectors = [np.tile(np.eye(3), (len(outline.points), 1, 1)), across.repeat(len(_PROBES), 0)]
    for polygon in outline.cut:
        normal = polygons.unit_normal(polygon)
        points.append(polygons.fan(polygon).mean(axis=1))
        projectors.append(np.tile(np.outer(normal, normal), (len(polygon), 1, 1)))
    return np.concatenate(points), np.concatenate(projectors)
