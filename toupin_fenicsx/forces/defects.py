"""The force on a defect, from the terms that it added to the problem."""

import numpy as np

from ..arrays import Floats
from ..forms.potential import Potential
from ..geometry import polygons
from ..model.defect import Defect
from .dipoles import DipoleForces
from .lines import LineForces


class Forces:
    def __init__(self, potential: Potential) -> None:
        self._sources = potential.sources
        self._dipoles, self._lines = DipoleForces(potential), LineForces(potential)

    def _index(self, defect: Defect) -> int:
        for index, known in enumerate(self._sources.defects):
            if known is defect:
                return index
        raise ValueError(
            f"{defect} is not one of this problem's defects. Pass the very object that was listed "
            "there; for a spread line, the one that .spread returned."
        )

    def total(self, defect: Defect) -> Floats:
        index, sources = self._index(defect), self._sources
        for spread in sources.spread:
            if spread.defect == index:
                return self._lines.on_segments(spread, ends=[(1, 1)]).sum(axis=(0, 1))
        for source in sources.points:
            if source.defect == index:
                return self._dipoles.on_core(source)
        own = [source for source in sources.polygons if source.defect == index]
        if not own:
            raise ValueError(f"{defect} is tied to the mesh's facets: give it as polygons.")
        return self._dipoles.on_polygons(own)

    def nodal(self, defect: Defect) -> Floats:
        """The force on each node of a loop or a network."""
        index, nodes = self._index(defect), defect.movable_nodes()
        if nodes is None:
            raise ValueError(f"{defect} has no nodes; only loops and networks do. Use force.")
        forces = np.zeros(nodes.shape)
        for spread in self._sources.spread:
            if spread.defect == index:
                on_ends = self._lines.on_segments(spread, ends=[(1, 0), (0, 1)])
                np.add.at(forces, spread.lines.nodes.T, on_ends)
        for source in self._sources.polygons:
            if source.defect == index:
                on_vertices = self._dipoles.on_vertices(source.shape, self._sources.burgers[index])
                forces += _shares(source.shape, nodes).T @ on_vertices
        return forces

    def arrows(self) -> tuple[Floats, Floats]:
        """Points and forces for a picture: a loop's nodes, or the middle of any other defect."""
        box, starts, vectors = self._sources.box, [np.empty((0, 3))], [np.empty((0, 3))]
        for defect in self._sources.defects:
            if (nodes := defect.movable_nodes()) is not None:
                starts.append(nodes)
                vectors.append(self.nodal(defect))
                continue
            outline = defect.outline(box)
            vectors.append(self.total(defect)[None])
            line = polygons.segments_in_box(outline.segments, *box)[0].reshape(-1, 3)
            shapes = (
                outline.points,
                line,
                *(polygons.polygon_in_box(p, *box) for p in outline.cut),
            )
            starts.append(next(shape for shape in shapes if len(shape)).mean(axis=0, keepdims=True))
        return np.concatenate(starts), np.concatenate(vectors)


def _shares(vertices: Floats, nodes: Floats) -> Floats:
    """[vertex, node]: how a cut's vertices follow the loop's nodes.

    One on the line moves with its segment, and any other with the mean of all nodes.
    """
    distances, fractions = polygons.distance_to_segments(vertices[:, None], polygons.sides(nodes))
    shares = np.full((len(vertices), len(nodes)), 1 / len(nodes))
    for vertex, segment in enumerate(distances.argmin(axis=1)):
        if distances[vertex, segment] <= polygons.FLAT * polygons.extent(nodes):
            shares[vertex] = 0
            fraction = fractions[vertex, segment]
            shares[vertex, [segment, (segment + 1) % len(nodes)]] = 1 - fraction, fraction
    return shares
