"""Spread dislocations in the body."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import warn
from ...fem.space import Space
from ...geometry import polygons
from ...geometry.mirror import Image, Mirror, images
from ...model.defects.base import AXES, Box, Cut, Defect, Lines
from ...model.defects.clipping import along_axes
from ...model.defects.dislocations import SpreadCore, StraightLine, VanishedCore
from ...model.defects.slip import SlippedSurface
from ...utils.arrays import Floats, brief
from ..base import Site, Source, SpreadLines, Surroundings
from .mirrored import relation_to
from .periodic_cuts import branch_cuts

_PROBES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True, eq=False)
class SpreadSource(Source):
    defect: SpreadCore
    spread: SpreadLines

    advice = "A spread core may need a larger radius, of about its Burgers vector."
    has_force = True

    def spread_lines(self) -> Sequence[SpreadLines]:
        return [self.spread]

    @property
    def halved_by(self) -> Sequence[Mirror]:
        last = self.spread.images[-1]
        return [m for m in last.mirrors if not any(m is b for b in last.beyond)]

    def force(self, body: Surroundings) -> Floats:
        return body.on_ends(self.spread, [(1, 1)]).sum(axis=(0, 1))

    def nodal_forces(self, body: Surroundings) -> Floats:
        if (nodes := self.defect.movable_nodes()) is None:
            return super().nodal_forces(body)
        forces = np.zeros(nodes.shape)
        np.add.at(forces, self.spread.lines.nodes.T, body.on_ends(self.spread, [(1, 0), (0, 1)]))
        return forces


@dataclass(frozen=True, eq=False)
class SlipSource(Source):
    """It has no core, but its step still meets the faces and shears a periodic cell."""

    spread: SpreadLines

    @property
    def is_present(self) -> bool:
        return False

    def spread_lines(self) -> Sequence[SpreadLines]:
        return [self.spread]


def place_slip(core: VanishedCore, site: Site) -> Source:
    if core.slip is None or not core.slip.fits(site.box):
        raise ValueError(f"{core} was left in a body with other periods: leave it out.")
    nothing = Lines(np.empty((0, 2, 3)), np.empty((0, 3)), np.empty((0, 2), dtype=int), ())
    spread = SpreadLines(core, nothing, {core.radius: 1.0}, [core.slip], core, [Image()])
    return SlipSource(core, site, spread)


def place_core(core: SpreadCore, site: Site) -> Source:
    line = core.dislocation
    line.warn_of_oddities()
    lines = line.lines(site.box)
    if loose_ends := line.loose_ends():
        # An end on the surface is outside: a step outwards from it leaves the body.
        around = np.array(list(loose_ends.values()))[:, None] + 1e-6 * site.box.diameter * AXES
        inside = site.space.search.locate(around.reshape(-1, 3)).found.reshape(-1, len(AXES))
        for name, end in itertools.compress(loose_ends.items(), inside.all(axis=1)):
            raise ValueError(
                f"A line ends inside the body at node {name}, {brief(end)}, where its Burgers "
                "vectors do not add up to zero. Use network.extended() to run such lines "
                "straight on to the surface, or add segments that close them."
            )
    _warn_of_length_outside(site.space, site.box, core, line.expected_inside())
    mirrors = site.mirrors if site.ties_cuts else ()
    reflections = images(mirrors, lambda mirror: relation_to(mirror, core, lines, site.box))
    spread = SpreadLines(core, lines, core.radii(), *_surfaces(core, lines, site), reflections)
    return SpreadSource(core, site, spread)


def _surfaces(core: SpreadCore, lines: Lines, site: Site) -> tuple[list[SlippedSurface], Defect]:
    """The choices for a cut, and the line that leads it through any stacking faults."""
    line, box, known = core.dislocation, site.box, site.slip.get(core, core.slip)
    if known is not None and known.fits(box):
        return [known], core
    if not isinstance(line, StraightLine) or not site.ties_cuts:
        return branch_cuts(lines, box), core
    ways: Any = site.linked(core)
    partials = [way[-1].dislocation for way in ways]
    guide = next((each for each in partials if each.cut is not None), partials[0])
    cuts: list[Floats | None] = [guide.cut]
    planes = [m for m in site.mirrors if np.abs(m.heights(lines.segments)).max() <= m.tolerance]
    if planes and len(box.lattice.periods) < 2:
        within = np.cross(np.eye(3)[planes[0].axis], line.direction)
        cuts = [*sorted([within, -within], key=lambda c: -c @ guide.cut_directions()[0])]
    elif len(ways) == 1:
        return branch_cuts(lines, box), core
    elif guide.cut is None and len(box.lattice.periods) < 2:
        cuts = [*guide.cut_directions()]
    points = [each.dislocation.point for each in next(way for way in ways if way[-1] is core)]
    at = functools.partial(dataclasses.replace, line)
    strips = Cut.joined([at(point=q).swept_from(p, box) for p, q in itertools.pairwise(points)])
    starts = (branch_cuts(at(point=points[0], cut=cut).lines(box), box) for cut in cuts)
    return [surface.extended(strips) for each in starts for surface in each], ways[0][0]


def _warn_of_length_outside(space: Space, box: Box, defect: Defect, segments: Floats) -> None:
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
