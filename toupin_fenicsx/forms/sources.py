"""The terms of the defects, gathered by kind so that many are placed in the mesh at once."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, brief, unit
from ..geometry.cuts import Rule, facet_rule, polygon_rule
from ..geometry.gaussian import gaussian_rule
from ..geometry.polygons import vector_area
from ..geometry.space import Space
from ..meshes.regions import Region, select
from ..model.defect import Box, Defect, Dipole, Lines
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
    return Dipole(strain=-np.outer(unit(vector_area(polygon)), burgers))


def with_tensors(rule: Rule, dipoles: Sequence[Dipole]) -> Dipoles:
    return Dipoles(rule, *np.array(dipoles).swapaxes(0, 1))


class Sources:
    def __init__(self, space: Space, defects: Sequence[Defect]) -> None:
        self._space, self.defects = space, defects
        self.points: list[Source] = []
        self.polygons: list[Source] = []
        self.facets: list[Source] = []
        self.spread: list[Spread] = []
        self.loops: dict[int, tuple[Floats, Floats]] = {}  # nodes and Burgers vector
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

    def cut(self, polygons: Sequence[Floats], burgers: Floats, line: Floats | None) -> None:
        self.polygons += [Source(self._current, p, cut_dipole(p, burgers)) for p in polygons]
        if line is not None:
            self.loops[self._current] = line, burgers

    def spread_lines(self, lines: Lines, radius: float) -> None:
        self.spread.append(Spread(self._current, lines, radius))

    def dipoles(self) -> Iterator[Dipoles]:
        """All dipoles at quadrature points. Raises if a defect has none in the body."""
        space = self._space
        if self.points:
            found = space.search.locate(np.array([source.shape for source in self.points]))
            self._refuse_missing(self.points, found.found)
            sharp = np.array([not source.radius for source in self.points])[found.points]
            rule = Rule(*(array[sharp] for array in found[:4]))
            yield with_tensors(rule, [source.dipole for source in self.points])
        for source in self.points:
            if source.radius:
                yield with_tensors(gaussian_rule(space, source.shape, source.radius), [source.dipole])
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
