"""Elastic moduli."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, assign, checked, number, unit

# Voigt's order is 11, 22, 33, 23, 13, 12.
VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
VOIGT_INDEX = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
# Engineering shear strains are twice the tensor's entries.
ENGINEERING = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
# [strain, j, i]: the engineering strains from the entries u_i,j.
STRAIN_OF_GRADIENT = (np.arange(6)[:, None, None] == VOIGT_INDEX).astype(float)


def is_positive_definite(voigt: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(voigt)
    return bool((eigenvalues[..., 0] > 1e-12 * np.abs(eigenvalues[..., -1])).all())


@dataclass(frozen=True, eq=False, repr=False)
class Stiffness:
    """The tensor C as a Voigt `matrix`. Make one with `isotropic`, `cubic` or `voigt`."""

    matrix: Floats

    def __post_init__(self) -> None:
        matrix = checked("The Voigt matrix", self.matrix, (6, 6))
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise ValueError("The Voigt matrix is not symmetric: fill in both of its triangles.")
        if not is_positive_definite(matrix):
            raise ValueError(
                "The moduli are not positive definite, so the material is unstable. Isotropy needs "
                "mu > 0 and 3 lam + 2 mu > 0; a cubic crystal c44 > 0, c11 > c12 > -c11 / 2."
            )
        assign(self, matrix=matrix)

    @classmethod
    def isotropic(cls, lam: float, mu: float) -> Stiffness:
        """From Lamé's constants."""
        lam, mu = number("lam", lam), number("mu", mu)
        return cls.cubic(lam + 2 * mu, lam, mu)

    @classmethod
    def cubic(cls, c11: float, c12: float, c44: float, *, axes: Any = None) -> Stiffness:
        """A cubic crystal. The rows of `axes` are its directions along X1, X2 and X3."""
        c11, c12, c44 = number("c11", c11), number("c12", c12), number("c44", c44)
        matrix = np.diag([c11 - c12] * 3 + [c44] * 3)
        matrix[:3, :3] += c12
        if axes is None:
            return cls(matrix)
        rows = checked("axes", axes, (3, 3))
        if not rows.any(axis=1).all() or np.abs(unit(rows) @ unit(rows).T - np.eye(3)).max() > 1e-6:
            raise ValueError("The rows of axes must be three perpendicular crystal directions.")
        turned = cls(matrix).tensor
        for _ in range(4):
            turned = np.tensordot(turned, unit(rows), axes=(0, 1))
        first, second = np.array(VOIGT_PAIRS).T
        return cls(turned[first, second][:, first, second])

    @classmethod
    def voigt(cls, matrix: Any) -> Stiffness:
        """Any 6 x 6 matrix in the order 11, 22, 33, 23, 13, 12, with engineering shear strains."""
        return cls(matrix)

    @property
    def tensor(self) -> Floats:
        """C_ijkl."""
        return self.matrix[VOIGT_INDEX][:, :, VOIGT_INDEX]

    def __repr__(self) -> str:
        tidy = np.where(np.abs(self.matrix) < 1e-12 * self.matrix.max(), 0.0, self.matrix)
        rows = ",\n".join("    [" + ", ".join(f"{c:9.5g}" for c in row) + "]" for row in tidy)
        return f"Stiffness.voigt([\n{rows},\n])"
