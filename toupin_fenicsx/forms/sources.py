"""The terms of the defects, gathered by kind so that many are placed in the mesh at once."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, brief
from ..geometry.cuts import Rule, facet_rule, polygon_rule
from ..geometry.gaussian import gaussian_rule
from ..geometry.polygons import unit_normal
from ..geometry.space import Space
from ..meshes.regions import Region, select
from ..model.defect import AXES, Box, Defect, Dipole, Lines
from ..parallel import anywhere, summed
from .dipoles import Dipoles


class Source(NamedTuple):
    defect: int
    shape: Any  # a position, a polygon or a region
    dipole: Dipole
    radius: float = 0.0


class Spread(NamedTuple):
    defect: int
    lines: Lines
    radius: float


def cut_dipole(polygon: Floats, burgers: Floats) -> Dipole:
    """D = C:(N x b), where N is opposite to the polygon's right-handed normal."""
    return Dipole(strain=-np.outer(unit_normal(polygon), burgers))


def with_tensors(rule: Rule, dipoles: Sequence[Dipole]) -> Dipoles:
    return Dipoles(rule, *np.array(dipoles).swapaxes(0, 1))


class Sources:
    def __init__(self, space: Space, defects: Sequence[Defect]) -> None:
        self._space, self.defects = space, defects
        self.points: list[Source] = []
        self.polygons: list[Source] = []
        self.facets: list[Source] = []
        self.spread: list[Spread] = []
        self.burgers: dict[int, Floats] = {}
        self.box = Box(space.cells.lower, space.cells.upper)
        for self._current, defect in enumerate(defects):
            defect.add_to(self, self.box)

    def point_dipole(self, position: Floats, radius: float, dipole: Dipole) -> None:
        self.points.append(Source(self._current, position, dipole, radius))

    def surface_dipole(self, polygons: Sequence[Floats], dipole: Dipole) -> None:
        self.polygons += [Source(self._current, polygon, dipole) for polygon in polygons]

    def facet_dipole(self, where: Any, dipole: Dipole) -> None:
        region: Region = select(self._space, where, (2,), interior=True)
        if anywhere(self._space.comm, self._space.facets.is_exterior[region.entities].any()):
            raise ValueError(
                f"{self.defects[self._current]} selects facets on the boundary: tag interior ones."
            )
        self.facets.append(Source(self._current, region, dipole))

    def cut(self, polygons: Sequence[Floats], burgers: Floats) -> None:
        self.polygons += [Source(self._current, p, cut_dipole(p, burgers)) for p in polygons]
        self.burgers[self._current] = burgers

    def spread_lines(self, lines: Lines, radius: float, loose_ends: Mapping[str, Floats]) -> None:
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
        self.spread.append(Spread(self._current, lines, radius))

    def dipoles(self) -> Iterator[Dipoles]:
        """All dipoles at quadrature points. Raises if a defect has none in the body."""
        space = self._space
        if self.points:
            found = space.search.locate(np.array([source.shape for source in self.points]))
            self._refuse_missing(self.points, found.found)
            sharp = np.array([not source.radius for source in self.points])[found.points]
            rule = Rule(found.points, found.cells, found.reference, found.shares).part(sharp)
            yield with_tensors(rule, [source.dipole for source in self.points])
        for source in self.points:
            if source.radius:
                yield with_tensors(
                    gaussian_rule(space, source.shape, source.radius), [source.dipole]
                )
        if self.polygons:
            rule = polygon_rule(space, [source.shape for source in self.polygons])
            areas = summed(space.comm, np.bincount(rule.sources, rule.weights, len(self.polygons)))
            self._refuse_missing(self.polygons, areas > space.cells.tolerance**2 * 1e6)
            yield with_tensors(rule, [source.dipole for source in self.polygons])
        for source in self.facets:
            yield with_tensors(facet_rule(space, source.shape.entities), [source.dipole])

    def _refuse_missing(self, sources: list[Source], present: Bools) -> None:
        owners = np.array([source.defect for source in sources])
        for missing in np.setdiff1d(owners, owners[present]):
            raise misses_body(self.defects[missing], self.box)


def misses_body(defect: Defect, box: Box) -> ValueError:
    return ValueError(
        f"{defect} misses the body, which lies between {brief(box.lower)} and "
        f"{brief(box.upper)}. Check its position and its units."
    )
