"""Forces on dipoles: the change of their work on the solution as they move."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from ..arrays import Floats
from ..errors import ResolutionWarning, warn
from ..forms.dipoles import Dipoles
from ..forms.potential import Potential
from ..forms.sources import Source, cut_dipole, with_tensors
from ..geometry import polygons
from ..geometry.cuts import Rule, polygon_rule
from ..geometry.gaussian import gaussian_rule
from ..geometry.space import set_owned
from ..model.stiffness import ENGINEERING, STRAIN_OF_GRADIENT
from ..parallel import summed

# A difference formula that never looks at zero. The work of a cut on facets has a kink and a jump
# there, which the mean of the slopes on either side leaves out.
_STEPS, _WEIGHTS = np.array([2, 1, -1, -2]), np.array([0.5, -0.5, 0.5, -0.5])


class DipoleForces:
    def __init__(self, potential: Potential) -> None:
        self._potential, self._space = potential, potential.space
        self._step = 1e-5 * potential.space.cells.diameter

    def on_core(self, source: Source) -> Floats:
        if not source.radius:
            raise ValueError(
                "A sharp point defect has no finite energy, and so no force: give it a radius."
            )
        rules = (gaussian_rule(self._space, source.shape, source.radius, k) for k in range(3))
        return np.concatenate([self._work(with_tensors(rule, [source.dipole])) for rule in rules])

    def on_polygons(self, sources: Sequence[Source]) -> Floats:
        kinks = summed(self._space.comm, self._kink_forces(sources)[1].sum(axis=0))
        moved = [
            source._replace(shape=source.shape + step * axis)
            for axis, step, source in itertools.product(np.eye(3), self._step * _STEPS, sources)
        ]
        work = self._work_on_polygons(moved).reshape(3, len(_STEPS), -1).sum(axis=2)
        return work @ _WEIGHTS / self._step + kinks

    def on_vertices(self, polygon: Floats, burgers: Floats) -> Floats:
        """The polygon follows its vertices as triangles from their mean."""
        triangles, moved = polygons.fan(polygon), []
        kinks = self._kinks_on_corners(triangles, burgers)
        for corner, axis, step in itertools.product(range(3), range(3), self._step * _STEPS):
            shapes = triangles.copy()
            shapes[:, corner, axis] += step
            moved += [Source(0, shape, cut_dipole(shape, burgers)) for shape in shapes]
        work = self._work_on_polygons(moved).reshape(3, 3, len(_STEPS), -1)
        first, second, apex = np.einsum("casn,s->cna", work, _WEIGHTS / self._step) + kinks
        return first + np.roll(second, 1, axis=0) + apex.mean(axis=0)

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
            warn(
                "This cut passes through cells, so the force across it depends on where it lies "
                "in them. Put facets on the cut, or use .spread(radius).",
                ResolutionWarning,
            )
        rule = rule.part(on_facet)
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
        D = np.concatenate(
            [np.empty((0, 3, 3)), *(part[3] for part in dipoles.weighted(potential.moduli))]
        )
        return rule, np.einsum("ni,nij,nj->n", curvature, D, N)[:, None] * N

    def _kinks_on_corners(self, triangles: Floats, burgers: Floats) -> Floats:
        """[corner, triangle, axis]."""
        rule, kinks = self._kink_forces([Source(0, t, cut_dipole(t, burgers)) for t in triangles])
        offsets = (
            self._space.cells.position(rule.cells, rule.reference) - triangles[rule.sources, 0]
        )
        inverses = np.linalg.pinv(triangles[:, 1:] - triangles[:, :1])
        shares = np.einsum("nj,njc->nc", offsets, inverses[rule.sources])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        forces = np.zeros(triangles.shape)
        np.add.at(forces, rule.sources, shares[..., None] * kinks[:, None])
        return summed(self._space.comm, forces).swapaxes(0, 1)

    @functools.cached_property
    def _beta(self) -> Any:
        assert self._potential.plastic is not None
        beta = fem.Function(self._space.tensors)
        set_owned(beta, self._potential.plastic.beta)
        return beta
