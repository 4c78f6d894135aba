"""The linear interior-penalty operator as a sparse matrix.

Its blocks are products B^T C B, which BLAS forms faster than FFCx's kernels and with nothing to
compile. It only preconditions: the residual, and so the solution, comes from UFL.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Bools, Floats, Ints, chunks
from ..geometry.basis import DERIVATIVES
from ..geometry.facets import FacetRule
from ..geometry.space import Space
from ..kernels.ffcx import compiled
from ..model.stiffness import STRAIN_OF_GRADIENT
from ..terms.boundary import HeldSlope
from ..terms.moduli import Moduli
from ..terms.penalty import Penalty

_HESSIAN = np.array(
    [[DERIVATIVES.index((min(j, k), max(j, k))) for j in range(3)] for k in range(3)]
)
_BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Operator:
    """What a preconditioner knows of a problem: its moduli at rest, and its supports."""

    space: Space
    moduli: Moduli
    penalty: Penalty | None
    held: Bools  # (owned node, 3)
    slopes: Sequence[HeldSlope]


type Turn = Callable[[Ints, Floats], Floats]  # F at cells and their reference coordinates


def assembled(operator: Operator, turn: Turn | None) -> PETSc.Mat:
    """The matrix, with no regard yet to held nodes.

    With `turn` it is that of the deformed body, less the stiffness that comes from its stress.
    """
    from dolfinx.fem.petsc import create_matrix  # slow to load, and grids seldom need it

    space = operator.space
    u, w = ufl.TrialFunction(space.vectors), ufl.TestFunction(space.vectors)
    pattern = u[0] * w[0] * space.measure("dx", 0)
    if operator.penalty:
        pattern += u[0]("+") * w[0]("-") * space.measure("dS", 0)
    matrix = create_matrix(compiled(space, "the sparsity pattern", pattern), kind="baij")
    for nodes, blocks in _Blocks(operator, turn):
        nodes = nodes.astype(PETSc.IntType, order="C")
        matrix.setValuesBlockedLocalRCV(nodes, nodes, blocks.reshape(len(nodes), -1), addv=True)
    matrix.assemble()
    return matrix


class _Blocks:
    """Yields the nodes of some cells or facets, and their matrices."""

    def __init__(self, operator: Operator, turn: Turn | None) -> None:
        self._space, self._moduli, self._penalty = operator.space, operator.moduli, operator.penalty
        self._held_slopes, self._turn = operator.slopes, turn
        self._width = 3 * len(self._space.basis.order)

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        space, size = self._space, _BLOCK_ENTRIES // self._width**2
        cells = np.arange(space.cells.owned)
        yield from (self._cells(cells[part]) for part in chunks(len(cells), size))
        if self._penalty:
            facets = space.facets.interior
            yield from (self._facets(facets[part]) for part in chunks(len(facets), size // 4))
        for facets, components, _ in self._held_slopes:
            facets = facets[facets < space.facets.owned]
            yield from (self._slopes(facets[p], components) for p in chunks(len(facets), size))

    def _jet(self, cells: Ints, reference: Floats) -> tuple[Floats, Floats]:
        """Of each basis function; and [point, strain, j, i], the strains of the entries u_i,j."""
        jet = self._space.cells.push_forward(
            cells, reference, self._space.basis.tabulate(reference, 2)
        )
        if self._turn is None:
            return jet, STRAIN_OF_GRADIENT[None]
        return jet, np.einsum("sjm,qim->qsji", STRAIN_OF_GRADIENT, self._turn(cells, reference))

    def _strains(self, jet: Floats, to_strain: Floats) -> Floats:
        return (jet[:, None, 1:4].swapaxes(2, 3) @ to_strain).reshape(-1, 6, self._width)

    def _gradients(self, jet: Floats, to_strain: Floats) -> Floats:
        hessians = jet[:, _HESSIAN].swapaxes(2, 3).reshape(len(jet), 1, -1, 3)
        return (hessians @ to_strain).reshape(-1, 18, self._width)

    def _cells(self, cells: Ints) -> tuple[Ints, Floats]:
        space, (points, weights) = self._space, self._space.quadrature()
        at = cells.repeat(len(weights)), np.tile(points, (len(cells), 1))
        weights = np.tile(weights, len(cells)) * np.abs(np.linalg.det(space.cells.tangents(*at)))
        jet = self._jet(*at)
        strains = self._strains(*jet)
        blocks = _integrated(strains, self._moduli.stiffness_at(*at) @ strains, weights, len(cells))
        if self._penalty:
            gradients = self._gradients(*jet)
            stresses = self._moduli.gradient_in(at[0]) @ gradients
            blocks += _integrated(gradients, stresses, weights, len(cells))
        return space.dofs(cells), blocks

    def _side(self, rule: FacetRule, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The jet, the strains of a gradient, and the shares of T N and of the penalty."""
        assert self._penalty is not None
        jet, to_strain = self._jet(rule.cells, rule.reference)
        moduli = self._moduli.gradient_in(rule.cells).reshape(-1, 6, 3, 18)
        across = (rule.normals[:, None, None] @ moduli)[:, :, 0]
        traction = weights[:, None, None] * across @ self._gradients(jet, to_strain)
        eta = self._penalty.coefficient(weights, rule.area_over_volume)[:, None, None]
        matrix = np.einsum("qstk,qk->qst", across.reshape(-1, 6, 6, 3), rule.normals)
        return jet, to_strain, traction, eta * matrix

    def _facets(self, facets: Ints) -> tuple[Ints, Floats]:
        assert self._penalty is not None
        space = self._space
        rules = [space.facets.rule(facets, space.quadrature_degree, side) for side in (0, 1)]
        one, other = (
            self._side(own, self._penalty.weights(own.cells, beyond.cells))
            for own, beyond in (rules, rules[::-1])
        )
        jump = np.concatenate([self._strains(*one[:2]), -self._strains(*other[:2])], axis=2)
        mean = np.concatenate([one[2], -other[2]], axis=2)
        half = _integrated(
            jump, (one[3] + other[3]) @ jump / 2 - mean, rules[0].weights, len(facets)
        )
        nodes = np.hstack([space.dofs(space.facets.cell(facets, side)) for side in (0, 1)])
        return nodes, half + half.swapaxes(1, 2)

    def _slopes(self, facets: Ints, components: tuple[int, ...]) -> tuple[Ints, Floats]:
        space = self._space
        rule = space.facets.rule(facets, 2 * space.degree)
        jet, to_strain, traction, matrix = self._side(rule, np.ones(len(rule.cells)))
        along_normal = rule.normals[:, :, None] * rule.normals[:, None] @ jet[:, 1:4]
        jet[:, 1:4] = along_normal
        gap = self._strains(jet, to_strain * np.isin(range(3), components))
        half = _integrated(gap, matrix @ gap / 2 - traction, rule.weights, len(facets))
        return space.dofs(space.facets.cell(facets)), half + half.swapaxes(1, 2)


def _integrated(left: Floats, right: Floats, weights: Floats, count: int) -> Floats:
    """The sum of weight left^T right over the points of each of `count` entities."""
    shape = count, -1, left.shape[2]
    return (weights[:, None, None] * left).reshape(shape).swapaxes(1, 2) @ right.reshape(shape)
