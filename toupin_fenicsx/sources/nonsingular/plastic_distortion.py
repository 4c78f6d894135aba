"""Spread cores: the plastic distortion beta, and the displacement U that goes with it.

    beta = the sum over the segments of b x h,   U = b Omega / (4 pi)

The vector h circulates once around the line, and is smoothed as by Cai, Arsenlis, Weinberger and
Bulatov, J. Mech. Phys. Solids 54 (2006). Omega is the solid angle of a cut, and x the dyadic
product. Away from the cores and the cuts, Grad U = beta.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import warn
from ...fem.space import Space
from ...geometry.polygons import triangle_areas
from ...model.defects.base import Box, Lines
from ...terms.base import Energies, Term
from ...terms.boundary import Boundary
from ...utils.arrays import Floats
from ...utils.parallel import allreduce_sum
from ..base import SpreadLines
from .cut_selection import BranchCutSelector, VectorField
from .ewald import PeriodicLineFields
from .line_fields import LineFields
from .periodic_cuts import BranchCut, between_lines, branch_cuts, joined, net_burgers
from .segment_kernels import Cores


class PlasticField:
    """The unknown is then the smooth v; the displacement is v + `displacement`."""

    def __init__(
        self, space: Space, box: Box, spreads: Sequence[SpreadLines], boundary: Boundary
    ) -> None:
        self._lattice, self._space = box.lattice, space
        choices = [branch_cuts(spread.lines, box) for spread in spreads]
        self._single = self._repeated = LineFields(space)
        if repeated := [spread for spread in spreads if spread.lines.shifts is not None]:
            segments = np.concatenate([spread.lines.segments for spread in repeated])
            corners = [c.repeated.triangles.reshape(-1, 3) for each in choices for c in each]
            radius = max(max(spread.radii) for spread in repeated)
            self._repeated = PeriodicLineFields(space, segments, radius, np.concatenate(corners))

        selector = BranchCutSelector(space, boundary)
        chosen = [
            each[selector.choose([self._field([c]) for c in each], spread.lines.burgers)]
            for spread, each in zip(spreads, choices, strict=True)
        ]
        self.beta = self._distortion(space.nodes[: space.owned_nodes], spreads, chosen)
        # The displacement's mean gradient: what beta's mean has beyond the fraction of the cuts.
        self.shear, self.is_compatible = np.zeros((3, 3)), True
        if box.lattice.periodic.all():
            chosen.append(self._add_mean([spread.lines for spread in spreads], chosen, box))
        self._periodic_part = self._field(chosen)
        burgers = np.concatenate([spread.lines.burgers for spread in spreads])
        # Only where it is prescribed or loaded does the displacement itself enter the problem.
        self.on_boundary = selector.on_boundary(self._periodic_part, burgers)

    def fields_of(self, lines: Lines) -> LineFields:
        return self._single if lines.shifts is None else self._repeated

    def displacement(self, points: Floats) -> Floats:
        return self._periodic_part(points) + (points - self._lattice.centre) @ self.shear.T

    def through_fields(self, on_beta: Floats) -> Floats:
        """Of a derivative by the nodal beta, the part that does not go through `mean_of`."""
        if not self._lattice.periodic.all():
            return on_beta
        whole = allreduce_sum(self._space.comm, on_beta.sum(axis=0))
        return on_beta - self._space.node_weights[:, None, None] * whole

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
        self, points: Floats, spreads: Sequence[SpreadLines], chosen: Sequence[BranchCut]
    ) -> Floats:
        groups: dict[tuple[LineFields, float], list[tuple[Floats, Floats]]] = {}
        for spread, closure in zip(spreads, chosen, strict=True):
            for radius, fraction in spread.radii.items():
                group = groups.setdefault((self.fields_of(spread.lines), radius), [])
                group += [(s, fraction * b) for s, b in (spread.lines[:2], closure.returns)]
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


@dataclass(frozen=True, eq=False)
class WorkOnPlastic(Term):
    """The work of dipoles and moments on beta, and of `forces` on the cuts' displacement."""

    plastic: PlasticField
    on_beta: Floats
    forces: Floats

    def energies(self, state: Floats, load_factor: float) -> Energies:
        work = np.vdot(self.on_beta, self.plastic.beta) + np.vdot(
            self.forces, self.plastic.on_boundary
        )
        return Energies(work=load_factor**2 * float(work))

    def dPi_dbeta(self, state: Floats) -> Floats:
        return -self.on_beta
