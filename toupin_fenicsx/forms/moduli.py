"""The energy's second derivatives in the unstrained state.

They turn eigenstrains into dipoles, set the penalty, and define the preconditioner's operator.
"""

from typing import Any

import numpy as np
import ufl

from ..arrays import Floats, Ints, chunks
from ..geometry.space import Space
from ..kernels.graph import ZERO, Input, Scalar, collect
from ..kernels.lowering import Lowering
from ..kernels.pointwise import evaluate
from ..model.stiffness import ENGINEERING, STRAIN_OF_GRADIENT, VOIGT_INDEX, is_positive_definite
from ..parallel import anywhere, largest, summed
from .density import Density


class Moduli:
    """`stiffness` (6, 6) and `gradient` (18, 18), averaged over the cells if they vary."""

    def __init__(self, space: Space, density: Density) -> None:
        self._space, self._density = space, density
        self._lowering, self._rows = self._differentiate_twice()
        count = 1 if density.is_uniform else space.cells.owned
        cells, centres = np.arange(count), np.tile(space.cells.reference_centre, (count, 1))
        stiffness, gradient = (self._matrix(block, cells, centres) for block in (0, 1))
        if anywhere(space.comm, not (np.isfinite(stiffness).all() and np.isfinite(gradient).all())):
            raise ValueError(
                "The energy's second derivatives are NaN or infinite at E = 0. It must be smooth "
                "there: avoid roots and norms of E or grad_E that vanish with them."
            )
        # In this scaling a matrix has the eigenvalues of its tensor.
        scale = np.sqrt(np.repeat(ENGINEERING, 3))
        eigenvalues = np.linalg.eigvalsh(gradient * np.outer(scale, scale))
        self.largest_gradient = float(largest(space.comm, eigenvalues.max(initial=0)))
        unstable = (eigenvalues < -1e-10 * self.largest_gradient).any()
        if anywhere(space.comm, unstable or not is_positive_definite(stiffness)):
            raise ValueError(
                "The energy's moduli at E = 0 are not positive definite, so the material is "
                "unstable: every small strain must raise W, and no strain gradient may lower it."
            )
        if density.reads_gradient and not self.largest_gradient:
            self._refuse_degenerate(cells, centres)
        total = summed(space.comm, count)
        self.stiffness, self.gradient = (
            moduli[0] if density.is_uniform else summed(space.comm, moduli.sum(axis=0)) / total
            for moduli in (stiffness, gradient)
        )

    def _differentiate_twice(self) -> tuple[Lowering, list[list[Scalar]]]:
        fields = self._density.strain, self._density.gradient
        first, second = ([ufl.Coefficient(f.ufl_function_space()) for f in fields] for _ in "12")
        lowering = Lowering([self._density.expression, *fields, *first, *second])
        self._states = [lowering.name_of(field) for field in fields]
        self._directions = [lowering.name_of(direction) for direction in second]
        structure = "moduli", self._density.structure
        return lowering, lowering.remembered(
            structure,
            lambda: [
                self._row(lowering, *each) for each in zip(fields, first, second, strict=True)
            ],
        )

    def _row(self, lowering: Lowering, field: Any, one: Any, other: Any) -> list[Scalar]:
        """The second derivative along `other` and each of the components of `one`."""
        twice = ufl.derivative(ufl.derivative(self._density.expression, field, one), field, other)
        name = lowering.name_of(one)
        factors = collect(lowering.scalar(twice), name)
        return [factors.get(Input(name, i), ZERO) for i in range(np.prod(one.ufl_shape))]

    def at(self, cells: Ints, reference: Floats) -> tuple[Floats, Floats]:
        """Both matrices, for each point or for all."""
        if self._density.is_uniform:
            return self.stiffness, self.gradient
        return self._matrix(0, cells, reference), self._matrix(1, cells, reference)

    def _matrix(self, block: int, cells: Ints, reference: Floats, gradient: float = 0) -> Floats:
        size = len(self._rows[block])
        matrices = np.empty((len(cells), size, size))
        for part in chunks(len(cells), 4096):
            count = len(cells[part]) * size
            given = {
                self._states[0]: np.zeros((6, count)),
                self._states[1]: np.full((18, count), gradient),
                self._directions[block]: np.tile(np.eye(size), count // size),
            }
            points = np.repeat(cells[part], size), np.repeat(reference[part], size, axis=0)
            values = evaluate(self._lowering, self._rows[block], self._space.cells, *points, given)
            matrices[part] = values.reshape(-1, size, size)
        return matrices

    def _refuse_degenerate(self, cells: Ints, centres: Floats) -> None:
        bent = self._matrix(1, cells, centres, gradient=1 / self._space.cells.diameter)
        if anywhere(self._space.comm, bent.any()):
            raise ValueError(
                "The energy depends on grad_E but has no term quadratic in it, so there is no "
                "modulus to set the penalty by. Add such a term."
            )

    def stress(self, strains: Floats, cells: Ints, reference: Floats) -> Floats:
        """C:strain for tensors (point, 3, 3), with each point's own moduli."""
        voigt = strains.reshape(-1, 9) @ STRAIN_OF_GRADIENT.reshape(6, 9).T
        if self._density.is_uniform:
            return (voigt @ self.stiffness)[:, VOIGT_INDEX]
        return np.einsum("nab,nb->na", self._matrix(0, cells, reference), voigt)[:, VOIGT_INDEX]

    def along_axes(self) -> tuple[Floats, Floats]:
        """The moduli [i, d] of u_i,d and of u_i,dd."""
        bending = 3 * VOIGT_INDEX + np.arange(3)
        return self.stiffness[VOIGT_INDEX, VOIGT_INDEX], self.gradient[bending, bending]

    @property
    def layer_width(self) -> float:
        """The shortest length over which a jump of u is spread; 0 for a classical material."""
        stiffness, gradient = self.along_axes()
        widths = np.sqrt(np.maximum(gradient, 0) / stiffness)
        return float(min(widths[widths > 1e-6 * widths.max()], default=0.0))
