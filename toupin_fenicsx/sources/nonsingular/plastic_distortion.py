"""Spread cores: the plastic distortion beta, and the displacement that goes with it."""

from collections.abc import Sequence

import numpy as np

from ...errors import warn
from ...fem.space import Space
from ...geometry.polygons import triangle_areas
from ...model.defects.base import Box, Lines
from ...terms.boundary import Boundary
from ...utils.arrays import Floats
from ...utils.parallel import allreduce_sum
from ..base import SpreadSource
from .cut_selection import BranchCutSelector, VectorField
from .ewald import PeriodicLineFields
from .line_fields import LineFields
from .periodic_cuts import BranchCut, between_lines, branch_cuts, joined, net_burgers
from .segment_kernels import Cores


class PlasticField:
    """The unknown is then the smooth v; the displacement is v + `displacement`."""

    def __init__(
        self, space: Space, box: Box, sources: Sequence[SpreadSource], boundary: Boundary
    ) -> None:
        self._lattice, self._space = box.lattice, space
        choices = [branch_cuts(source.lines, box) for source in sources]
        self._single = self._repeated = LineFields(space)
        if repeated := [source for source in sources if source.lines.shifts is not None]:
            segments = np.concatenate([source.lines.segments for source in repeated])
            corners = [c.repeated.triangles.reshape(-1, 3) for each in choices for c in each]
            radius = max(max(source.radii) for source in repeated)
            self._repeated = PeriodicLineFields(space, segments, radius, np.concatenate(corners))

        selector = BranchCutSelector(space, boundary)
        chosen = [
            each[selector.choose([self._field([c]) for c in each], source.lines.burgers)]
            for source, each in zip(sources, choices, strict=True)
        ]
        self.beta = self._distortion(space.nodes[: space.owned_nodes], sources, chosen)
        # The displacement's mean gradient: what beta's mean has beyond the fraction of the cuts.
        self.shear, self.is_compatible = np.zeros((3, 3)), True
        if box.lattice.periodic.all():
            chosen.append(self._add_mean([source.lines for source in sources], chosen, box))
        self._periodic_part = self._field(chosen)
        burgers = np.concatenate([source.lines.burgers for source in sources])
        # Only where it is prescribed or loaded does the displacement itself enter the problem.
        self.on_boundary = selector.on_boundary(self._periodic_part, burgers)

    def fields_of(self, lines: Lines) -> LineFields:
        return self._single if lines.shifts is None else self._repeated

    def displacement(self, points: Floats) -> Floats:
        return self._periodic_part(points) + (points - self._lattice.centre) @ self.shear.T

    def through_fields(self, dPi_dbeta: Floats) -> Floats:
        """Of a derivative by the nodal beta, the part that does not go through `mean_of`."""
        if not self._lattice.periodic.all():
            return dPi_dbeta
        whole = allreduce_sum(self._space.comm, dPi_dbeta.sum(axis=0))
        return dPi_dbeta - self._space.node_weights[:, None, None] * whole

    def mean_of(self, lines: Lines, segments: Floats) -> Floats:
        """Each segment's part (n, 3, 3) of the mean of beta, in a fully periodic cell."""
        if lines.shifts is None or not self._lattice.periodic.all():
            return np.zeros((len(segments), 3, 3))
        starts, ends = (segments - self._lattice.centre).swapaxes(0, 1)
        areas = np.cross(starts - lines.shifts, ends) / 2
        return lines.burgers[:, :, None] * areas[:, None] / self._lattice.volume

    def _field(self, parts: Sequence[BranchCut]) -> VectorField:
        fields = [
            kind.displacement(cut)
            for kind, cut in (
                (self._single, joined([part.single for part in parts])),
                (self._repeated, joined([part.repeated for part in parts])),
            )
            if len(cut.triangles)
        ]
        return lambda points: sum((field(points) for field in fields), np.zeros(points.shape))

    def _distortion(
        self, points: Floats, sources: Sequence[SpreadSource], chosen: Sequence[BranchCut]
    ) -> Floats:
        groups: dict[tuple[LineFields, float], list[tuple[Floats, Floats]]] = {}
        for source, closure in zip(sources, chosen, strict=True):
            for radius, fraction in source.radii.items():
                group = groups.setdefault((self.fields_of(source.lines), radius), [])
                group += [(s, fraction * b) for s, b in (source.lines[:2], closure.returns)]
        beta = np.zeros((len(points), 3, 3))
        for (fields, radius), group in groups.items():
            segments, burgers = map(np.concatenate, zip(*group, strict=True))
            beta += fields.distortion(points, Cores(segments, burgers, radius))
        return beta

    def _add_mean(self, lines: Sequence[Lines], chosen: Sequence[BranchCut], box: Box) -> BranchCut:
        """Give beta its mean, and return the cut between the endless lines."""
        endless = [line for each in lines for line in each.endless]
        self.is_compatible = not net_burgers(endless)
        if not self.is_compatible:
            warn(
                "The Burgers vectors of the endless lines do not cancel, which no periodic crystal "
                "allows. A uniform density of dislocations offsets them. In the linear theory it "
                "makes no stress, but the mean strain depends on where the lines lie in the cell, "
                "and u is not the displacement of any crystal. Add lines that cancel them."
            )
        mean = sum(self.mean_of(each, each.segments).sum(axis=0) for each in lines)
        # Interpolation leaves a little mean of its own, which would swell the cell wrongly.
        self.beta += mean - allreduce_sum(
            self._space.comm, np.tensordot(self._space.node_weights, self.beta, 1)
        )
        between = between_lines(endless, box)
        triangles, burgers = joined([between, *(each.repeated for each in chosen)])
        self.shear = mean - burgers.T @ triangle_areas(triangles) / self._lattice.volume
        return BranchCut(between)
