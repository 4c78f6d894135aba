"""The linear interior-penalty operator as a sparse matrix.

Its blocks are products B^T C B, which BLAS forms faster than FFCx's kernels and with nothing to
compile. It only preconditions: the residual, and so the solution, comes from UFL.
"""

from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Floats, Ints, chunks
from ..forms.potential import Potential
from ..forms.strain_energy import SLOPE_PENALTY
from ..geometry.basis import DERIVATIVES
from ..geometry.facets import FacetRule
from ..kernels.ffcx import compiled
from ..model.stiffness import ENGINEERING, STRAIN_OF_GRADIENT

_HESSIAN = np.array(
    [[DERIVATIVES.index((min(j, k), max(j, k))) for j in range(3)] for k in range(3)]
)
_BLOCK_ENTRIES = 2_000_000


def linear_operator(potential: Potential) -> Any:
    """The matrix, with no regard yet to held nodes."""
    from dolfinx.fem.petsc import create_matrix  # slow to load, and grids never need it

    space = potential.space
    u, w = ufl.TrialFunction(space.vectors), ufl.TestFunction(space.vectors)
    pattern = u[0] * w[0] * space.measure("dx", 0)
    if potential.is_gradient:
        pattern += u[0]("+") * w[0]("-") * space.measure("dS", 0)
    matrix = create_matrix(compiled(space, "the sparsity pattern", pattern), kind="baij")
    for nodes, blocks in _Blocks(potential):
        nodes = nodes.astype(PETSc.IntType, order="C")
        matrix.setValuesBlockedLocalRCV(nodes, nodes, blocks.reshape(len(nodes), -1), addv=True)
    matrix.assemble()
    return matrix


class _Blocks:
    """Yields the nodes of some cells or facets, and their matrices."""

    def __init__(self, potential: Potential) -> None:
        self._potential, self._space, self._moduli = potential, potential.space, potential.moduli
        self._width = 3 * len(self._space.basis.order)

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        space, size = self._space, _BLOCK_ENTRIES // self._width**2
        cells = np.arange(space.cells.owned)
        yield from (self._cells(cells[part]) for part in chunks(len(cells), size))
        if self._potential.is_gradient:
            facets = space.facets.interior
            yield from (self._facets(facets[part]) for part in chunks(len(facets), size // 4))
        for facets, components, _ in self._potential.boundary.slopes:
            facets = facets[facets < space.facets.owned]
            yield from (self._slopes(facets[p], components) for p in chunks(len(facets), size))

    def _derivatives(self, cells: Ints, reference: Floats) -> tuple[Floats, Floats, Floats]:
        """Of each basis function: the gradient, the strains and the strains' gradients."""
        jet = self._space.cells.push_forward(
            cells, reference, self._space.basis.tabulate(reference, 2)
        )
        strains = np.einsum("sji,qja->qsai", STRAIN_OF_GRADIENT, jet[:, 1:4], optimize=True)
        gradients = np.einsum(
            "sji,qkja->qskai", STRAIN_OF_GRADIENT, jet[:, _HESSIAN], optimize=True
        )
        return (
            jet[:, 1:4],
            strains.reshape(-1, 6, self._width),
            gradients.reshape(-1, 18, self._width),
        )

    def _cells(self, cells: Ints) -> tuple[Ints, Floats]:
        space = self._space
        points, weights = basix.make_quadrature(space.cells.type, space.quadrature_degree)
        at = cells.repeat(len(weights)), np.tile(points, (len(cells), 1))
        weights = np.tile(weights, len(cells)) * np.abs(np.linalg.det(space.cells.tangents(*at)))
        _, strains, gradients = self._derivatives(*at)
        stiffness, gradient = self._moduli.at(*at)
        blocks = _integrated(strains, stiffness @ strains, weights, len(cells))
        if self._potential.is_gradient:
            blocks += _integrated(gradients, gradient @ gradients, weights, len(cells))
        return space.dofs(cells), blocks

    def _side(self, rule: FacetRule) -> tuple[Floats, Floats, Floats]:
        """Gradients, strains and the double traction T N."""
        slopes, strains, gradients = self._derivatives(rule.cells, rule.reference)
        T = (self._moduli.at(rule.cells, rule.reference)[1] @ gradients).reshape(
            -1, 6, 3, self._width
        )
        return slopes, strains, np.einsum("qskw,qk->qsw", T, rule.normals)

    def _facets(self, facets: Ints) -> tuple[Ints, Floats]:
        space = self._space
        rules = [space.facets.rule(facets, space.quadrature_degree, side) for side in (0, 1)]
        (_, strain, traction), (_, other_strain, other_traction) = map(self._side, rules)
        jump = np.concatenate([strain, -other_strain], axis=2)
        mean = np.concatenate([traction, -other_traction], axis=2) / 2
        eta = self._potential.energy.penalty * sum(rule.area_over_volume for rule in rules)
        penalised = np.outer(eta, 1 / ENGINEERING)[..., None] * jump
        half = _integrated(jump, penalised / 2 - mean, rules[0].weights, len(facets))
        nodes = np.hstack([space.dofs(space.facets.cell(facets, side)) for side in (0, 1)])
        return nodes, half + half.swapaxes(1, 2)

    def _slopes(self, facets: Ints, components: tuple[int, ...]) -> tuple[Ints, Floats]:
        space = self._space
        rule = space.facets.rule(facets, 2 * space.degree)
        slopes, _, traction = self._side(rule)
        chosen = np.eye(3)[list(components)]
        slope = np.einsum("qja,qj,ci->qcai", slopes, rule.normals, chosen)
        slope = slope.reshape(len(slope), len(chosen), -1)
        moment = np.einsum("sji,qj,ci->qcs", STRAIN_OF_GRADIENT, rule.normals, chosen) @ traction
        eta = SLOPE_PENALTY * self._potential.energy.penalty * rule.area_over_volume
        half = _integrated(
            slope, eta[:, None, None] * slope / 2 - moment, rule.weights, len(facets)
        )
        return space.dofs(space.facets.cell(facets)), half + half.swapaxes(1, 2)


def _integrated(left: Floats, right: Floats, weights: Floats, count: int) -> Floats:
    """The sum of weight left^T right over the points of each of `count` entities."""
    shape = count, -1, left.shape[2]
    return (weights[:, None, None] * left).reshape(shape).swapaxes(1, 2) @ right.reshape(shape)
