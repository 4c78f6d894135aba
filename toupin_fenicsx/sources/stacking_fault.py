"""The energy of stacking faults, and their pull on the lines that bound them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fem.polygon_quadrature import polygon_rule
from ..fem.space import Space
from ..geometry import polygons
from ..model.defects.base import Box, Defect
from ..model.defects.dislocations import SpreadCore, StraightLine
from ..model.defects.faults import StackingFault
from ..terms.base import Energies, Term
from ..utils.arrays import Floats, unit
from ..utils.parallel import allreduce_sum
from .base import Site, Source, Surroundings


@dataclass(frozen=True, eq=False)
class FaultTerm(Term):
    """It does not depend on the state."""

    own_energy: float  # this rank's part

    def energies(self, state: Floats, load: float) -> Energies:
        return Energies(fault=self.own_energy)


@dataclass(frozen=True, eq=False)
class FaultSource(Source):
    term: FaultTerm
    nodal: dict[SpreadCore, Floats]  # the forces on each line's nodes

    def terms(self) -> Sequence[Term]:
        return [self.term]

    def forces_on(self, other: Defect) -> Sequence[Floats]:
        return [forces for core, forces in self.nodal.items() if core is other]

    def force(self, body: Surroundings) -> Floats:
        raise ValueError("A stacking fault moves with its lines, whose forces include its pull.")


def place_fault(fault: StackingFault, site: Site) -> Source:
    space, box = site.space, site.box
    cores = fault.first, fault.second
    if not all(core in site.defects for core in cores):
        raise ValueError(
            f"List both lines of {fault} among the defects too, as the very same objects."
        )
    is_straight = isinstance(fault.first.dislocation, StraightLine)
    area, slopes = _between_lines(space, box, fault) if is_straight else _between_loops(fault)
    nodal_forces = {core: -fault.energy * slope for core, slope in zip(cores, slopes, strict=True)}
    term = FaultTerm(fault.energy * area * (space.comm.rank == 0))
    return FaultSource(fault, site, term, nodal_forces)


def _between_lines(space: Space, box: Box, fault: StackingFault) -> tuple[float, list[Floats]]:
    """The ribbon's area in the body, and its derivatives by each line's position."""
    first, second = fault.first.dislocation, fault.second.dislocation
    gap = second.point - first.point
    gap -= gap @ first.direction * first.direction
    if np.linalg.norm(gap) < 1e-6 * fault.first.radius:
        raise ValueError(f"The lines of {fault} coincide, and so have no plane: move one aside.")
    ends, step = first.outline(box).segments[0], 1e-4 * min(np.linalg.norm(gap), fault.first.radius)
    moves = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])[:, :, None] * step * unit(gap)
    ribbons = [np.concatenate([ends + one, ends[::-1] + gap + other]) for one, other in moves]
    rule = polygon_rule(space, ribbons)
    area, *moved = allreduce_sum(space.comm, np.bincount(rule.sources, rule.weights, len(ribbons)))
    return area, [
        (ahead - behind) / (2 * step) * unit(gap)[None] for ahead, behind in (moved[:2], moved[2:])
    ]


def _between_loops(fault: StackingFault) -> tuple[float, list[Floats]]:
    """The difference of the vector areas, and its derivatives by each loop's vertices."""
    rings = [core.dislocation.vertices for core in (fault.first, fault.second)]
    first, second = map(polygons.vector_area, rings)
    senses = 1.0, -1.0 if first @ second >= 0 else 1.0
    ribbon = first + senses[1] * second
    if not ribbon.any():
        raise ValueError(f"The loops of {fault} enclose the same area: make one smaller.")
    chords = [np.roll(ring, -1, axis=0) - np.roll(ring, 1, axis=0) for ring in rings]
    slopes = [
        sense * np.cross(chord, unit(ribbon)) / 2
        for sense, chord in zip(senses, chords, strict=True)
    ]
    return float(np.linalg.norm(ribbon)), slopes
