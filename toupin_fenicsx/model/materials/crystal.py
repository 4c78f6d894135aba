"""A crystal in the body's frame, in eV and angstrom."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...utils.arrays import Floats, assign, checked
from .energies import Helmholtz
from .fitting import fitted
from .metals import METALS, Constants
from .rotations import frame, hexagonal_basis, hexagonal_frame
from .stiffness import Stiffness

if TYPE_CHECKING:
    import ase

_PRIMITIVE = {
    "fcc": (np.ones((3, 3)) - np.eye(3)) / 2,
    "bcc": np.ones((3, 3)) / 2 - np.eye(3),
    "hcp": np.eye(3),
}


@dataclass(frozen=True, eq=False, repr=False)
class Crystal:
    """Make one with `crystal` or `Crystal.from_calculator`.

    `structure` is "fcc", "bcc" or "hcp". The rows of `axes` are the unit directions of the crystal
    along X1, X2 and X3. `material` is `Helmholtz` with `stiffness`, whose third-order constants it
    uses where there are any. `source` tells where the constants come from.

    Examples:
        >>> b = tp.crystal("W").vector((0.5, 0.5, 0.5))
        >>> print(np.linalg.norm(b).round(2))
        2.74
    """

    symbol: str
    structure: str
    lattice_constant: float
    c_over_a: float
    axes: Floats
    material: Helmholtz
    source: str

    @classmethod
    def from_calculator(
        cls, atoms: ase.Atoms, *, axes: ArrayLike | None = None, length: float | None = None
    ) -> Crystal:
        """Relax a bulk cell of an fcc or bcc element, and fit its elastic constants.

        `atoms` has an ASE calculator attached, and is left as it is. The constants of second and
        third order take about 30 stresses. `axes` and `length` are as for `crystal`.

        Examples:
            >>> from ase.build import bulk
            >>> from ase.calculators.emt import EMT
            >>> atoms = bulk("Cu")
            >>> atoms.calc = EMT()
            >>> print(round(tp.Crystal.from_calculator(atoms).lattice_constant, 2))
            3.59
        """
        return _oriented(*fitted(atoms), axes, length)

    @property
    def stiffness(self) -> Stiffness:
        return self.material.stiffness

    def vector(self, indices: ArrayLike) -> Floats:
        """The vector (u, v, w) of the conventional cell, in the body's frame and not reduced.

        A hexagonal crystal takes the factors of a1, a2 and c, or four indices.
        """
        if self.structure != "hcp":
            return self.lattice_constant * self.axes @ checked("indices", indices, (3,))
        given, basis = checked("indices", indices, (3,), (4,)), hexagonal_basis(self.c_over_a)
        return (
            self.lattice_constant
            * self.axes
            @ (given @ (basis if len(given) == 4 else basis[[0, 1, 3]]))
        )

    def _lattice(self) -> tuple[Floats, Floats]:
        """The primitive vectors, and the atoms of a primitive cell."""
        sites = [(0, 0, 0), (1 / 3, 2 / 3, 1 / 2)] if self.structure == "hcp" else [(0, 0, 0)]
        primitive = np.array([self.vector(row) for row in _PRIMITIVE[self.structure]])
        return primitive, np.array([self.vector(site) for site in sites])

    def __repr__(self) -> str:
        return (
            f"Crystal({self.symbol}, {self.structure}, a = {self.lattice_constant:.5g} angstrom, "
            f"l = {self.material.length} angstrom; {self.source})"
        )


def crystal(symbol: str, *, axes: ArrayLike | None = None, length: float | None = None) -> Crystal:
    """A metal at room temperature, in eV and angstrom.

    The rows of `axes` are its directions along X1, X2 and X3, as in `Stiffness.cubic` or
    `Stiffness.hexagonal`. `length` defaults to the one that atomistic gradient moduli give, or
    where none is known to 0.3 times the shortest Burgers vector. Tungsten's constants are those of
    an interatomic potential at 0 K, whose second-order ones match the measured to 0.2 %.

    The symbols are Al, Cu, Ag, Au, Ni, Fe, Mo, Nb, W, Mg and Ti.

    Examples:
        >>> copper = tp.crystal("Cu", axes=[[1, -1, 0], [1, 1, 1], [-1, -1, 2]])
        >>> copper.structure
        'fcc'
    """
    if symbol not in METALS:
        raise ValueError(
            f"Unknown metal {symbol!r}. The known ones are {', '.join(METALS)}; for another, use "
            "Crystal.from_calculator or Stiffness."
        )
    return _oriented(symbol, METALS[symbol], axes, length)


def _oriented(
    symbol: str, constants: Constants, axes: ArrayLike | None, length: float | None
) -> Crystal:
    structure, a, second, third, known_length, source, c = constants
    rows = hexagonal_frame(axes, c / a) if structure == "hcp" else frame(axes)
    if np.linalg.det(rows) < 0:
        raise ValueError("The rows of axes are left-handed: reverse one of them, or swap two.")
    if structure == "hcp":
        stiffness = Stiffness.hexagonal(*second, axes=rows)
    else:
        stiffness = Stiffness.cubic(*second, axes=rows, third=third)
    if length is None:
        length = known_length or round(0.3 * a * float(np.linalg.norm(_PRIMITIVE[structure][0])), 4)
    material = Helmholtz(stiffness, length)
    assign(material, _in_ev_and_angstrom=True)
    return Crystal(symbol, structure, a, c / a or 1.0, rows, material, source)
