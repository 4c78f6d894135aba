"""Elastic constants of second and third order, from the stresses that an ASE calculator gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy

from ...errors import optional_module
from ...utils.arrays import Floats, unit
from .metals import Constants
from .stiffness import ENGINEERING, VOIGT_INDEX, VOIGT_PAIRS

if TYPE_CHECKING:
    import ase

# Large enough to stand above the noise of tabulated potentials; a quartic takes up the rest.
_AMPLITUDES = 0.005 * np.array([-3, -2, -1, 1, 2, 3])


def fitted(atoms: ase.Atoms) -> tuple[str, Constants]:
    if not isinstance(atoms, optional_module("ase", "atoms").Atoms) or atoms.calc is None:
        raise ValueError("Give an ase.Atoms with a calculator attached: set atoms.calc.")
    symbols = set(atoms.get_chemical_symbols())
    if len(symbols) != 1 or not atoms.pbc.all():
        raise ValueError("Give a periodic bulk cell of one element, as ase.build.bulk makes.")
    structure, a, axes = _recognised(atoms)

    def cauchy(F: Floats) -> Floats:
        """For a deformation along the cube's axes."""
        moved = atoms.copy()
        moved.set_cell(atoms.cell[:] @ axes.T @ F.T @ axes, scale_atoms=True)
        moved.calc = atoms.calc
        if "stress" in atoms.calc.implemented_properties:
            return axes @ moved.get_stress(voigt=False) @ axes.T
        differences = optional_module("ase.calculators.fd", "atoms").calculate_numerical_stress
        return axes @ differences(moved, eps=1e-4, voigt=False, force_consistent=False) @ axes.T

    stretch = _relaxed(lambda s: float(np.trace(cauchy(s * np.eye(3)))))

    def stress(strain: Floats) -> Floats:
        """The second Piola-Kirchhoff stress at these engineering Green strains."""
        F = np.linalg.cholesky(np.eye(3) + 2 * (strain / ENGINEERING)[VOIGT_INDEX]).T
        S = np.linalg.det(F) * np.linalg.solve(F, np.linalg.solve(F, cauchy(stretch * F)).T)
        return S[*np.transpose(VOIGT_PAIRS)]

    def derivatives(*strains: int) -> tuple[Floats, Floats]:
        direction = np.isin(range(1, 7), strains)
        stresses = [stress(amplitude * direction) for amplitude in _AMPLITUDES]
        powers = np.polynomial.polynomial.polyfit(_AMPLITUDES, stresses, 4)
        return powers[1], 2 * powers[2]

    (c11, c12, *_), (c111, c112, *_) = derivatives(1)
    first, (c144, c166, *_) = derivatives(4)
    c123, c456 = derivatives(1, 2)[1][2] / 2 - c112, derivatives(4, 5)[1][5] / 2
    second, third = (c11, c12, first[3]), (c111, c112, c123, c144, c166, c456)
    source = f"fitted at 0 K to {type(atoms.calc).__name__}"
    return symbols.pop(), Constants(structure, a * stretch, second, third, None, source)


def _recognised(atoms: ase.Atoms) -> tuple[str, float, Floats]:
    """The structure, the lattice constant, and the cube's axes as rows."""
    neighbours = optional_module("ase.neighborlist", "atoms").neighbor_list
    for structure, per_cube, nearest in (("fcc", 4, 12), ("bcc", 2, 8)):
        a = (per_cube * atoms.get_volume() / len(atoms)) ** (1 / 3)
        owners, vectors = neighbours("iD", atoms, 1.001 * a)
        on_axes = vectors[np.linalg.norm(vectors, axis=1) > 0.999 * a]
        if len(on_axes) != 6 * len(atoms) or (np.bincount(owners) != nearest + 6).any():
            continue
        first = unit(on_axes[0])
        second = unit(on_axes[np.abs(on_axes @ first).argmin()])
        second = unit(second - (second @ first) * first)
        axes = np.array([first, second, np.cross(first, second)])
        halves = 2 * vectors @ axes.T / a
        if np.abs(halves - np.rint(halves)).max() < 2e-3:
            return structure, a, axes
    raise ValueError(
        "These atoms are no perfect fcc or bcc crystal. Give one, as ase.build.bulk makes; for "
        "another structure, give its constants to Stiffness."
    )


def _relaxed(tension: Callable[[float], float]) -> float:
    """The stretch at which there is none."""
    stretch, sign = 1.0, np.sign(tension(1.0))
    for _ in range(20):
        stretch, earlier = stretch * 1.02**-sign, stretch
        if np.sign(tension(stretch)) != sign or not sign:
            return scipy.optimize.brentq(tension, earlier, stretch, xtol=1e-9) if sign else 1.0
    raise ValueError(
        "The calculator leaves this crystal under stress at every size within 40 % of the given "
        "one. Check its lattice constant, in angstrom."
    )
