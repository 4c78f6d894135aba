"""The lattice sites of a perfect crystal that fills a body."""

import numpy as np

from ..geometry.lattice import Lattice
from ..model.defects.base import Box
from ..model.materials.crystal import Crystal
from ..utils.arrays import Bools, Floats, brief

_MOST_SITES = 2e8
_MISFIT = 5e-4  # by which the lattice is stretched to fit a period, as tables of it differ so much


def is_lattice_vector(crystal: Crystal, vectors: Floats, tolerance: float) -> Bools:
    missed = np.linalg.norm(_nearest(crystal, vectors) - vectors, axis=1)
    return missed <= tolerance * np.linalg.norm(vectors, axis=1)


def _nearest(crystal: Crystal, vectors: Floats) -> Floats:
    primitive = crystal._lattice()[0]
    around = np.array(list(np.ndindex(3, 3, 3))) - 1
    options = (np.rint(vectors @ np.linalg.inv(primitive))[:, None] + around) @ primitive
    return options[
        np.arange(len(vectors)), np.linalg.norm(options - vectors[:, None], axis=2).argmin(axis=1)
    ]


def sites_in(crystal: Crystal, box: Box, margin: float) -> Floats:
    """One period of them, and across the periods all up to `margin` beyond the body.

    One site lies at the origin of the coordinates.
    """
    (primitive, basis), lattice = crystal._lattice(), box.lattice
    if not box.is_periodic:
        lattice = Lattice(box.lower, np.diag(box.upper - box.lower), lattice.periodic)
    for period in lattice.periods[~is_lattice_vector(crystal, lattice.periods, _MISFIT)]:
        raise ValueError(
            f"The period {brief(period)} is no vector of the lattice of {crystal.symbol}, so the "
            f"crystal does not fit the cell. {_fitting(crystal, period)}"
        )
    fitted = lattice.vectors.copy()
    fitted[lattice.periodic] = _nearest(crystal, lattice.periods)
    stretch = np.linalg.solve(fitted, lattice.vectors)
    primitive, basis = primitive @ stretch, basis @ stretch

    beyond = (margin * lattice.slants / lattice.sides + 1e-3) * ~lattice.periodic + 1e-7
    low, high = -beyond, 1 + np.where(lattice.periodic, -beyond, beyond)
    corners = (
        lattice.origin + np.where(np.array(list(np.ndindex(2, 2, 2))), high, low) @ lattice.vectors
    )
    steps = corners @ np.linalg.inv(primitive)
    first, last = np.floor(steps.min(axis=0)) - 1, np.ceil(steps.max(axis=0)) + 1
    if (count := len(basis) * lattice.volume / abs(np.linalg.det(primitive))) > _MOST_SITES:
        raise ValueError(
            f"The body would hold {count:.2g} atoms. With a Crystal, lengths are in angstrom."
        )
    sheet = (
        np.indices((last - first + 1)[1:].astype(int)).reshape(2, -1).T + first[1:]
    ) @ primitive[1:]
    sheet, sites = (sheet[:, None] + basis).reshape(-1, 3), []
    for step in np.arange(first[0], last[0] + 1):
        fractions = lattice.fractions(sheet + step * primitive[0])
        sites.append(
            sheet[((fractions >= low) & (fractions < high)).all(axis=1)] + step * primitive[0]
        )
    return np.concatenate(sites)


def _fitting(crystal: Crystal, period: Floats) -> str:
    length = float(np.linalg.norm(period))
    along = Lattice(np.zeros(3), crystal._lattice()[0], np.ones(3, dtype=bool)).period_along(period)
    if along is None:
        return f"The nearest period that fits is {brief(_nearest(crystal, period[None]))}."
    step = float(np.linalg.norm(along))
    shorter = max(length // step, 1) * step
    return (
        f"The nearest lengths that fit along it are {shorter:.6g} and {shorter + step:.6g} "
        "angstrom."
    )
