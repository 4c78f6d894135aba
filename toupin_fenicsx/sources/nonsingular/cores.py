"""Spread dislocations in the body."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import warn
from ...fem.space import Space
from ...geometry import polygons
from ...model.defects.base import AXES, Box, Defect
from ...model.defects.clipping import along_axes
from ...model.defects.dislocations import SpreadCore
from ...utils.arrays import Floats, brief
from ..base import Site, Source, SpreadLines, Surroundings

_PROBES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True, eq=False)
class SpreadSource(Source):
    defect: SpreadCore
    spread: SpreadLines

    advice = "A spread core may need a larger radius, of about its Burgers vector."
    has_force = True

    def spread_lines(self) -> Sequence[SpreadLines]:
        return [self.spread]

    def force(self, body: Surroundings) -> Floats:
        return body.on_ends(self.spread, [(1, 1)]).sum(axis=(0, 1))

    def nodal_forces(self, body: Surroundings) -> Floats:
        if (nodes := self.defect.movable_nodes()) is None:
            return super().nodal_forces(body)
        forces = np.zeros(nodes.shape)
        np.add.at(forces, self.spread.lines.nodes.T, body.on_ends(self.spread, [(1, 0), (0, 1)]))
        return forces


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
    return SpreadSource(core, site, SpreadLines(lines, core.radii()))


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
