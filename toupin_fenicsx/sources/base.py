"""Each defect as the problem sees it: placed in the mesh, and able to give the force on it."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..fem.gaussian_quadrature import gaussian_rule
from ..fem.polygon_quadrature import Rule, facet_rule, polygon_rule
from ..fem.regions import Region
from ..fem.space import Space
from ..geometry import polygons
from ..model.defects.base import AXES, Box, Defect, Dipole, Lines, Outline, PeriodicLine
from ..model.defects.faults import StackingFault
from ..model.materials.energies import Material
from ..model.where import Where
from ..terms.coefficients import FrozenCoefficients
from ..terms.density import Phase
from ..utils.arrays import Bools, Floats, brief, total
from ..utils.parallel import allreduce_any, allreduce_sum
from .dipoles.assembly import Dipoles, cut_dipole
from .dipoles.forces import DipoleForces, Sheet
from .extent import cells_in_box, warn_of_length_outside
from .nonsingular.periodic_cuts import strips_between
from .stacking_fault import FaultTerm, fault_term


class Surroundings(Protocol):
    """The solved body, as its defects feel it."""

    @property
    def on_dipoles(self) -> DipoleForces: ...

    def on_ends(self, source: "SpreadSource", ends: Sequence[tuple[int, int]]) -> Floats:
        """[choice of ends, segment, axis]: the force for moving those ends of each segment."""


@dataclass(frozen=True, eq=False)
class Source:
    defect: Defect

    def outline(self, box: Box) -> Outline:
        return self.defect.outline(box)

    def force(self, body: Surroundings) -> Floats:
        raise ValueError(
            f"{self.defect} is tied to the mesh, so it cannot be moved to find its force. Give a "
            "DipoleSurface as polygons; for an Inclusion, take differences of the potential."
        )

    def nodal_forces(self, body: Surroundings, nodes: Floats) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class PointSource(Source):
    position: Floats
    radius: float
    dipole: Dipole

    def force(self, body: Surroundings) -> Floats:
        return body.on_dipoles.on_core(self.position, self.radius, self.dipole)


@dataclass(frozen=True, eq=False)
class SheetSource(Source):
    sheets: Sequence[Sheet]

    def force(self, body: Surroundings) -> Floats:
        return body.on_dipoles.on_polygons(self.sheets)


@dataclass(frozen=True, eq=False)
class CutSource(SheetSource):
    burgers: Floats

    def nodal_forces(self, body: Surroundings, nodes: Floats) -> Floats:
        on_vertices = body.on_dipoles.on_vertices
        return total(
            _vertex_weights(p, nodes).T @ on_vertices(p, self.burgers) for p, _ in self.sheets
        )


@dataclass(frozen=True, eq=False)
class DipoleCutSource(CutSource):
    """A line whose cut is the strip to the next line. `sides` are the strips that it bounds."""

    sides: Sequence[tuple[Floats, Floats, slice]]  # a strip, its b, and this line's two vertices

    def outline(self, box: Box) -> Outline:
        return self.defect.outline(box)._replace(cut=[strip for strip, _ in self.sheets])

    def force(self, body: Surroundings) -> Floats:
        on_vertices = body.on_dipoles.on_vertices
        return total(on_vertices(strip, b)[own].sum(axis=0) for strip, b, own in self.sides)


@dataclass(frozen=True, eq=False)
class FacetSource(Source):
    region: Region
    dipole: Dipole


@dataclass(frozen=True, eq=False)
class SpreadSource(Source):
    lines: Lines
    radii: Mapping[float, float]  # with their fractions of b

    def force(self, body: Surroundings) -> Floats:
        return body.on_ends(self, [(1, 1)]).sum(axis=(0, 1))

    def nodal_forces(self, body: Surroundings, nodes: Floats) -> Floats:
        forces = np.zeros(nodes.shape)
        np.add.at(forces, self.lines.nodes.T, body.on_ends(self, [(1, 0), (0, 1)]))
        return forces


@dataclass(frozen=True, eq=False)
class FaultSource(Source):
    term: FaultTerm

    def force(self, body: Surroundings) -> Floats:
        raise ValueError("A stacking fault moves with its lines, whose forces include its pull.")


@dataclass(frozen=True, eq=False)
class InclusionSource(Source):
    phase: Phase


class Sources:
    """The sources of all defects, in their order. Those of one kind are assembled together."""

    def __init__(
        self, space: Space, defects: Sequence[Defect], coefficients: FrozenCoefficients
    ) -> None:
        self._space, self._coefficients, self._defects = space, coefficients, defects
        self.box = Box(space.cells.lower, space.cells.upper, space.cells.lattice)
        self.all: list[Source] = []
        self._trapped: dict[int, PeriodicLine] = {}
        for self._defect in defects:
            self._defect.add_to(self, self.box)
        self._join_trapped()

    def of[T](self, kind: type[T]) -> list[T]:
        return [source for source in self.all if isinstance(source, kind)]

    def __getitem__(self, defect: Defect) -> Source:
        for source in self.all:
            if source.defect is defect:
                return source
        raise ValueError(
            f"{defect} is not one of this problem's defects. Pass the very object that was listed "
            "there; for a spread line, the one that .spread returned."
        )

    def point_dipole(self, position: Floats, radius: float, dipole: Dipole) -> None:
        self.all.append(PointSource(self._defect, position, radius, dipole))

    def surface_dipole(self, polygons: Sequence[Floats], dipole: Dipole) -> None:
        self.all.append(SheetSource(self._defect, [(polygon, dipole) for polygon in polygons]))

    def facet_dipole(self, dipole: Dipole) -> None:
        region = self._coefficients.select(self._defect, (2,), interior=True)
        if allreduce_any(self._space.comm, self._space.facets.is_exterior[region.entities].any()):
            raise ValueError(f"{self._defect} selects facets on the boundary: tag interior ones.")
        self.all.append(FacetSource(self._defect, region, dipole))

    def cut(self, polygons: Sequence[Floats], burgers: Floats) -> None:
        sheets = [(polygon, cut_dipole(polygon, burgers)) for polygon in polygons]
        self.all.append(CutSource(self._defect, sheets, burgers))

    def fault(self, fault: StackingFault) -> None:
        if not all(core in self._defects for core in (fault.first, fault.second)):
            raise ValueError(
                f"List both lines of {fault} among the defects too, as the very same objects."
            )
        self.all.append(FaultSource(fault, fault_term(self._space, self.box, fault)))

    def trapped_line(self, line: PeriodicLine) -> None:
        self._trapped[len(self.all)] = line
        self.all.append(Source(self._defect))

    def _join_trapped(self) -> None:
        lines, places = list(self._trapped.values()), list(self._trapped)
        strips, left = strips_between(lines)
        if left:
            raise ValueError(
                "The cuts of these straight lines never leave the periodic body, so they must end "
                "on parallel lines whose Burgers vectors cancel theirs. Add such lines, point "
                "`cut` at a free face, or use .spread(radius)."
            )
        for index, (place, line) in enumerate(zip(places, lines, strict=True)):
            own = [(p, cut_dipole(p, b)) for first, _, p, b in strips if first == index]
            sides = [
                (p, b, slice(0, 2) if first == index else slice(2, 4))
                for first, second, p, b in strips
                if index in (first, second)
            ]
            self.all[place] = DipoleCutSource(self.all[place].defect, own, line.burgers, sides)

    def spread_lines(
        self,
        lines: Lines,
        radii: Mapping[float, float],
        loose_ends: Mapping[str, Floats],
        written: Floats,
    ) -> None:
        if loose_ends:
            # An end on the surface is outside: a step outwards from it leaves the body.
            ends = np.array(list(loose_ends.values()))
            around = ends[:, None] + 1e-6 * self.box.diameter * AXES
            inside = self._space.search.locate(around.reshape(-1, 3)).found.reshape(-1, len(AXES))
            for name, end in itertools.compress(loose_ends.items(), inside.all(axis=1)):
                raise ValueError(
                    f"A line ends inside the body at node {name}, {brief(end)}, where its Burgers "
                    "vectors do not add up to zero. Use network.extended() to run such lines "
                    "straight on to the surface, or add segments that close them."
                )
        warn_of_length_outside(self._space, self.box, self._defect, written)
        self.all.append(SpreadSource(self._defect, lines, radii))

    def inclusion(
        self, where: Where, material: Material | None, eigenstrain: Floats | None
    ) -> None:
        if isinstance(where, Box):
            cells = cells_in_box(self._space, where, self._defect)
        else:
            cells = self._coefficients.select(self._defect, (3,)).entities
        if not allreduce_any(self._space.comm, len(cells)):
            raise misses_body(self._defect, self.box)
        self.all.append(InclusionSource(self._defect, Phase(cells, material, eigenstrain)))

    def dipoles(self) -> Iterator[Dipoles]:
        """All dipoles at quadrature points. Raises if a defect has none in the body."""
        space, points = self._space, self.of(PointSource)
        if points:
            found = space.search.locate(np.array([source.position for source in points]))
            self._refuse_missing(points, found.found)
            sharp = np.array([not source.radius for source in points])[found.points]
            rule = Rule(found.points, found.cells, found.reference, found.weights).part(sharp)
            yield Dipoles(rule, [source.dipole for source in points])
        for point in points:
            if point.radius:
                yield Dipoles(gaussian_rule(space, point.position, point.radius), [point.dipole])
        if sheets := [(s, *sheet) for s in self.of(SheetSource) for sheet in s.sheets]:
            owners, shapes, tensors = zip(*sheets, strict=True)
            rule = polygon_rule(space, shapes)
            areas = allreduce_sum(space.comm, np.bincount(rule.sources, rule.weights, len(shapes)))
            self._refuse_missing(owners, areas > space.cells.tolerance**2 * 1e6)
            yield Dipoles(rule, tensors)
        for source in self.of(FacetSource):
            yield Dipoles(facet_rule(space, source.region.entities), [source.dipole])

    def _refuse_missing(self, sources: Sequence[Source], present: Bools) -> None:
        found = set(itertools.compress(sources, present))
        for source in sources:
            if source not in found:
                raise misses_body(source.defect, self.box)


def misses_body(defect: Defect, box: Box) -> ValueError:
    return ValueError(
        f"{defect} misses the body, which lies between {brief(box.lower)} and "
        f"{brief(box.upper)}. Check its position and its units."
    )


def _vertex_weights(vertices: Floats, nodes: Floats) -> Floats:
    """[vertex, node]: how a cut's vertices follow the loop's nodes.

    One on the line moves with its segment, and any other with the mean of all nodes.
    """
    distances, fractions = polygons.distance_to_segments(vertices[:, None], polygons.sides(nodes))
    weights = np.full((len(vertices), len(nodes)), 1 / len(nodes))
    for vertex, segment in enumerate(distances.argmin(axis=1)):
        if distances[vertex, segment] <= polygons.FLAT * polygons.extent(nodes):
            weights[vertex] = 0
            fraction = fractions[vertex, segment]
            weights[vertex, [segment, (segment + 1) % len(nodes)]] = 1 - fraction, fraction
    return weights
