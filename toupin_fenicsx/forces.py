"""Forces on defects: minus the potential's derivative by their position.

At equilibrium the potential is stationary in u, so only the defect's own terms are differentiated,
with u held fixed.
"""

import functools
import itertools
import warnings
from collections.abc import Sequence

from typing import Any

import numpy as np

from .arrays import Floats
from .errors import ResolutionWarning
from .forms.dipoles import Dipoles
from .forms.potential import Potential
from .forms.sources import Source, Spread, cut_dipole, with_tensors
from .geometry import polygons
from .geometry.cuts import Rule, polygon_rule
from .geometry.gaussian import gaussian_rule
from .geometry.space import owned_part, set_owned
from .model.defect import Defect
from .model.stiffness import ENGINEERING, STRAIN_OF_GRADIENT
from .parallel import summed

# Steps and weights of a derivative that never looks at zero. A cut on facets has a kink and a jump
# there, which the mean of the slopes on either side leaves out.
_AROUND_A_JUMP = ((2, 0.5), (1, -0.5), (-1, 0.5), (-2, -0.5))


class Forces:
    def __init__(self, potential: Potential) -> None:
        self._potential, self._space, self._sources = potential, potential.space, potential.sources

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
                return self._on_lines(spread, ends=[(1, 1)]).sum(axis=(0, 1))
        for source in sources.points:
            if source.defect == index:
                return self._on_core(source)
        own = [source for source in sources.polygons if source.defect == index]
        if not own:
            raise ValueError(f"{defect} is tied to the mesh's facets: give it as polygons.")
        step, kinks = 1e-5 * sources.box.diameter, self._kink_forces(own)[1].sum(axis=0)
        moved = [
            source._replace(shape=source.shape + steps * step * axis)
            for axis, (steps, _), source in itertools.product(np.eye(3), _AROUND_A_JUMP, own)
        ]
        work = self._work_on_polygons(moved).reshape(3, len(_AROUND_A_JUMP), -1).sum(axis=2)
        return work @ np.array(_AROUND_A_JUMP)[:, 1] / step + summed(self._space.comm, kinks)

    def nodal(self, defect: Defect) -> Floats:
        """The force on each node of a loop or a network."""
        index, nodes = self._index(defect), defect.movable_nodes()
        if nodes is None:
            raise ValueError(f"{defect} has no nodes; only loops and networks do. Use force.")
        for spread in self._sources.spread:
            if spread.defect == index:
                forces = np.zeros(nodes.shape)
                np.add.at(forces, spread.lines.nodes.T, self._on_lines(spread, [(1, 0), (0, 1)]))
                return forces
        return self._on_loop_nodes(index, nodes)

    def _work(self, dipoles: Dipoles) -> Floats:
        """Each source's work on the solution."""
        potential, cells_of = self._potential, self._space.cells
        work = np.zeros(len(dipoles.stresses))
        for sources, cells, reference, D in dipoles.weighted(potential.moduli):
            H = cells_of.jet(potential.energy.u, cells, reference, 1)[:, 1:].swapaxes(1, 2)
            if potential.plastic is not None:
                H = H + cells_of.jet(self._beta, cells, reference, 0).reshape(-1, 3, 3)
            work += np.bincount(sources, (D * H).sum(axis=(1, 2)), len(work))
        return summed(self._space.comm, work)

    def _work_on_polygons(self, sources: Sequence[Source]) -> Floats:
        rule = polygon_rule(self._space, [source.shape for source in sources])
        return self._work(with_tensors(rule, [source.dipole for source in sources]))

    def _kink_forces(self, sources: Sequence[Source]) -> tuple[Rule, Floats]:
        """Forces at the points of a cut that complete the mean of Grad Grad u on its facets.

        The normal force on a cut is D:Grad Grad u, a small mean of large opposite values. The
        interior penalty's double traction, {T}N - eta [[E]], is far more accurate than {T}N alone,
        so the kink of u is converted to the curvature that it stands for.
        """
        space, potential = self._space, self._potential
        if not potential.is_gradient:
            raise ValueError(
                "In a classical material the energy of a cut depends on the mesh, and so would "
                "its force. Use .spread(radius), or a length above zero."
            )
        rule = polygon_rule(space, [source.shape for source in sources])
        normals = np.array([polygons.unit_normal(source.shape) for source in sources])[rule.sources]
        on_facet, others, across, heights = space.facets.across(rule.cells, rule.reference, normals)
        areas = summed(space.comm, [rule.weights.sum(), rule.weights[on_facet].sum()])
        if areas[1] < 0.99 * areas[0]:
            warnings.warn(
                "This cut passes through cells, so the force across it depends on where it lies "
                "in them. Put facets on the cut, or use .spread(radius).",
                ResolutionWarning,
                stacklevel=4,
            )
        rule = Rule(*(array[on_facet] for array in rule))
        at, N = (rule.cells, rule.reference), across
        beyond = others, space.cells.pull_back(others, space.cells.position(*at))
        slopes = [space.cells.jet(potential.energy.u, *side, 1)[:, 1:] for side in (at, beyond)]
        kink = np.einsum("nj,nji->ni", N, slopes[1] - slopes[0])

        # [point, strain, i]: the strains of the gradient e_i x N.
        strains = np.einsum("sji,nj->nsi", STRAIN_OF_GRADIENT, N)
        bends = np.einsum("nsi,nk->nski", strains, N).reshape(-1, 18, 3)
        modulus = bends.swapaxes(1, 2) @ potential.moduli.at(*at)[1] @ bends
        penalised = np.einsum("nsi,s,nsj,nj->ni", strains, 1 / ENGINEERING, strains, kink)
        curvature = np.einsum("nij,nj->ni", np.linalg.pinv(modulus), penalised)
        curvature *= potential.energy.penalty * heights[:, None]
        dipoles = with_tensors(rule, [source.dipole for source in sources])
        D = np.concatenate([np.empty((0, 3, 3)), *(part[3] for part in dipoles.weighted(potential.moduli))])
        return rule, np.einsum("ni,nij,nj->n", curvature, D, N)[:, None] * N

    def _on_core(self, source: Source) -> Floats:
        if not source.radius:
            raise ValueError(
                "A sharp point defect has no finite energy, and so no force: give it a radius."
            )
        rules = (gaussian_rule(self._space, source.shape, source.radius, k) for k in range(3))
        return np.concatenate([self._work(with_tensors(rule, [source.dipole])) for rule in rules])

    def _on_loop_nodes(self, index: int, nodes: Floats) -> Floats:
        """The cut follows the nodes, as triangles from the mean vertex of each of its polygons."""
        step, forces = 1e-5 * self._sources.box.diameter, np.zeros(nodes.shape)
        for source in (source for source in self._sources.polygons if source.defect == index):
            polygon, burgers = source.shape, self._sources.burgers[index]
            triangles = polygons.fan(polygon)
            moved = []
            for corner, axis, (steps, _) in itertools.product(range(3), range(3), _AROUND_A_JUMP):
                shapes = triangles.copy()
                shapes[:, corner, axis] += steps * step
                moved += [Source(index, shape, cut_dipole(shape, burgers)) for shape in shapes]
            work = self._work_on_polygons(moved).reshape(3, 3, len(_AROUND_A_JUMP), -1)
            on_corners = np.einsum("casn,s->cna", work, np.array(_AROUND_A_JUMP)[:, 1] / step)
            first, second, apex = on_corners + self._kinks_on_corners(triangles, burgers)
            on_vertices = first + np.roll(second, 1, axis=0) + apex.mean(axis=0)
            forces += _shares(polygon, nodes).T @ on_vertices
        return forces

    def _kinks_on_corners(self, triangles: Floats, burgers: Floats) -> Floats:
        """[corner, triangle, axis]."""
        rule, kinks = self._kink_forces([Source(0, t, cut_dipole(t, burgers)) for t in triangles])
        offsets = self._space.cells.position(rule.cells, rule.reference) - triangles[rule.sources, 0]
        inverses = np.linalg.pinv(triangles[:, 1:] - triangles[:, :1])
        shares = np.einsum("nj,njc->nc", offsets, inverses[rule.sources])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        forces = np.zeros(triangles.shape)
        np.add.at(forces, rule.sources, shares[..., None] * kinks[:, None])
        return summed(self._space.comm, forces).swapaxes(0, 1)

    @functools.cached_property
    def _beta(self) -> Any:
        assert self._potential.plastic is not None
        beta = self._potential.energy.plastic.copy()
        set_owned(beta, self._potential.plastic.beta)
        return beta

    @functools.cached_property
    def _sensitivities(self) -> tuple[Floats, Floats]:
        """Minus the potential's derivatives by the nodal beta, and by the cut's displacement."""
        potential = self._potential
        by_beta = potential.derivative_by_plastic().reshape(-1, 3, 3)
        if not potential.linear:
            inverse = np.eye(3) + owned_part(potential.energy.plastic).reshape(-1, 3, 3)
            by_beta = inverse.swapaxes(1, 2) @ by_beta @ inverse.swapaxes(1, 2)
        reactions = potential.held * (potential.internal_forces() - potential.loads)
        return potential.on_distortion.reshape(-1, 3, 3) - by_beta, potential.boundary.forces + reactions

    def _on_lines(self, spread: Spread, ends: list[tuple[int, int]]) -> Floats:
        """[choice of ends, segment, axis]: the force for moving those ends of each segment."""
        assert self._potential.plastic is not None
        fields, space = self._potential.plastic.fields, self._space
        (by_beta, by_cut), (segments, burgers, nodes, _) = self._sensitivities, spread.lines
        points, step = space.nodes[: space.owned_nodes], 1e-3 * spread.radius
        loaded = by_cut.any(axis=1)
        forces = np.zeros((len(ends), len(segments), 3))
        for (choice, moving), axis in itertools.product(enumerate(ends), range(3)):
            # A ray moves as a whole with its node, which stands for both of its ends.
            shares = np.where(nodes[:, :1] == nodes[:, 1:], np.mean(moving), moving)
            ahead, behind = (segments + s * step * shares[..., None] * np.eye(3)[axis] for s in (1, -1))
            change = fields.weighted_distortion(points, ahead, burgers, spread.radius, by_beta)
            change -= fields.weighted_distortion(points, behind, burgers, spread.radius, by_beta)
            change += fields.swept_work(points[loaded], segments, burgers, spread.radius, ahead - behind, by_cut[loaded])
            forces[choice, :, axis] = change / (2 * step)
        return summed(space.comm, forces)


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
