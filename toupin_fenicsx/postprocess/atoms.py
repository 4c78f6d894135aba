"""A crystal's atoms, with the defects of a solution in it.

The smooth displacement v is a function of X, which is no lattice position. With U the displacement
of the cuts, a lattice site Y has an atom at X + v(X) for each solution of X - U(X) = Y. Near a cut
there is none, or there are two, which removes and adds the right atoms.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..errors import optional_module, warn
from ..geometry.lattice import Lattice
from ..model.materials.crystal import Crystal
from ..utils.arrays import Bools, Floats, chunks
from ..utils.parallel import Comm, allgather_rows
from .fields import Fields
from .lattice_sites import is_lattice_vector, sites_in

if TYPE_CHECKING:
    import ase

type VectorField = Callable[[Floats], Floats]

# Sites are moved by this much, in angstrom, so that none lies exactly on a face or a cut.
_NUDGE = 1e-4 * np.array([1.0, 1.37, 1.73])
_TETRAHEDRON = np.sqrt(3) * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
_CLOSEST = 0.7  # of the distance between neighbours
_SLACK = 0.25  # of the same: how far across a face the cuts may move a site that still counts
_VACUUM = 10.0


def atoms_of(fields: Fields, crystal: Crystal) -> ase.Atoms:
    module, system, space = optional_module("ase", "atoms"), fields.system, fields.space
    lattice, burgers = space.cells.lattice, _checked_burgers(fields, crystal)

    def of_cuts(points: Floats) -> Floats:
        return fields.of_cuts(points) - fields.affine_part_of_cuts(points - lattice.centre)

    margin = 0.0
    if len(burgers):
        probes = np.random.default_rng(0).uniform(space.cells.lower, space.cells.upper, (2000, 3))
        margin = np.abs(of_cuts(probes)).max() + 2 * np.abs(burgers).max()
    sites = sites_in(crystal, system.sources.box, margin) + _NUDGE
    mine = sites[space.comm.rank :: space.comm.size]
    points, their_sites, near_cut = _preimages(mine, of_cuts, burgers)
    points, to_sites, near_cut = _in_order(
        space.comm, lattice.wrapped(points), their_sites - points, near_cut
    )

    # Faces often lie on lattice planes, which the least displacement would add or drop whole.
    spacing = np.linalg.norm(crystal._lattice()[0], axis=1).min()
    anchors = points + to_sites.clip(-_SLACK * spacing, _SLACK * spacing)
    inside = [_in_body(fields, points[p], anchors[p]) for p in chunks(len(points), 200_000)]
    found, smooth = map(np.concatenate, zip(*inside, strict=True))
    positions = (points - _NUDGE + smooth + fields.affine_part_of_cuts(points - lattice.centre))[
        found
    ]
    if not len(positions):
        raise ValueError("The body holds no atom. With a Crystal, lengths are in angstrom.")
    cell = _deformed_cell(fields, positions)
    positions = cell.wrapped(positions)
    positions[near_cut[found]] = _pushed_apart(positions[near_cut[found]], cell, _CLOSEST * spacing)
    return module.Atoms(
        numbers=np.full(len(positions), module.data.atomic_numbers[crystal.symbol]),
        positions=cell.wrapped(positions) - cell.origin,
        cell=cell.vectors,
        pbc=cell.periodic,
        info={"origin": cell.origin},
    )


def _checked_burgers(fields: Fields, crystal: Crystal) -> Floats:
    """The distinct Burgers vectors."""
    sources, plastic = fields.system.sources, fields.system.plastic
    if not isinstance(crystal, Crystal):
        raise ValueError(f"Give a Crystal, as from tp.crystal, not {crystal!r}.")
    for source in sources:
        source.check_atoms()
    if plastic is not None and not plastic.is_compatible:
        raise ValueError(
            "The Burgers vectors of the endless lines do not cancel, so no periodic crystal has "
            "them. Add lines that cancel them, or take a body with free faces."
        )
    every = plastic.burgers if plastic else np.empty((0, 3))
    burgers = every[np.unique(every.round(1), axis=0, return_index=True)[1]]
    if not is_lattice_vector(crystal, burgers, 0.03).all():
        warn(
            "A Burgers vector is no vector of this lattice, so its cut remains as a stacking "
            "fault. Unless it is a partial, check the crystal's axes, and make it by "
            "crystal.vector."
        )
    return burgers


def _preimages(
    sites: Floats, of_cuts: VectorField, burgers: Floats
) -> tuple[Floats, Floats, Bools]:
    """All solutions X, the site of each, and which of them are near a cut."""
    if not len(burgers):
        return sites, sites, np.zeros(len(sites), dtype=bool)
    sizes = np.linalg.norm(burgers, axis=1)
    first = sites + of_cuts(sites + of_cuts(sites))
    around, here = 1.2 * sizes.max() * _TETRAHEDRON, of_cuts(first)
    near = _may_be_near_a_cut(first, of_cuts, sizes)
    changes = [np.linalg.norm(of_cuts(first[near] + step) - here[near], axis=1) for step in around]
    near[near] = np.max(changes, axis=0) > 0.1 * sizes.min()
    plain = _solved(sites[~near], sites[~near] + here[~near], of_cuts, np.inf)[0]

    steps = np.concatenate([np.zeros((1, 3)), around / 2, 1.5 * burgers, -1.5 * burgers])
    tries = [_solved(sites[near], first[near] + step, of_cuts, sizes.min() / 2) for step in steps]
    for index, (points, is_new) in enumerate(tries):
        for earlier, is_kept in tries[:index]:
            is_new &= ~(is_kept & (np.linalg.norm(points - earlier, axis=1) < 0.1 * sizes.min()))
    every = np.concatenate([plain, *(points[is_new] for points, is_new in tries)])
    their_sites = np.concatenate([sites[~near], *(sites[near][is_new] for _, is_new in tries)])
    return every, their_sites, np.arange(len(every)) >= len(plain)


def _may_be_near_a_cut(points: Floats, of_cuts: VectorField, sizes: Floats) -> Bools:
    """Told from an array with a tenth as many points, by the field's range over five b each way."""
    if not len(points):
        return np.zeros(0, dtype=bool)
    spacing = 2 * sizes.max()
    lower = points.min(axis=0) - 3 * spacing
    places = np.rint((points - lower) / spacing).astype(int)
    shape = places.max(axis=0) + 4
    values = of_cuts(lower + spacing * np.indices(shape).reshape(3, -1).T).reshape(*shape, 3)
    window, filters = (7, 7, 7, 1), scipy.ndimage
    ranges = filters.maximum_filter(values, window) - filters.minimum_filter(values, window)
    return np.linalg.norm(ranges, axis=3)[tuple(places.T)] > 0.1 * sizes.min()


def _solved(
    sites: Floats, guesses: Floats, of_cuts: VectorField, jump: float
) -> tuple[Floats, Bools]:
    """By steps that are halved where they do not help, or meet a `jump` and so cross a cut."""
    points, weights = guesses.copy(), np.ones((len(sites), 1))
    misses = sites + of_cuts(points) - points
    for _ in range(60):
        active = np.flatnonzero((np.linalg.norm(misses, axis=1) > 1e-5) & (weights[:, 0] > 1e-3))
        if not len(active):
            break
        trials = points[active] + weights[active] * misses[active]
        after = sites[active] + of_cuts(trials) - trials
        helps = np.linalg.norm(after, axis=1) < np.linalg.norm(misses[active], axis=1)
        helps &= np.linalg.norm(after + trials - misses[active] - points[active], axis=1) < jump
        points[active[helps]], misses[active[helps]] = trials[helps], after[helps]
        weights[active] = np.minimum(weights[active] * np.where(helps, 1.2, 0.5)[:, None], 1)
    return points, np.linalg.norm(misses, axis=1) < 1e-3


def _in_order(comm: Comm, points: Floats, *others: np.ndarray) -> list[np.ndarray]:
    """Those of all ranks, in an order that does not depend on their number."""
    gathered = [allgather_rows(comm, each) for each in (points, *others)]
    order = np.lexsort(gathered[0].T.round(3))
    return [each[order] for each in gathered]


def _in_body(fields: Fields, points: Floats, anchors: Floats) -> tuple[Bools, Floats]:
    """Which anchors are in the body, and v at the points; for one just outside, at its anchor."""
    kept = fields.space.search.locate(anchors).found
    found, smooth = fields.smooth_where_found(points)
    smooth[kept & ~found] = fields.smooth_where_found(anchors[kept & ~found])[1]
    return kept, smooth


def _deformed_cell(fields: Fields, positions: Floats) -> Lattice:
    """Across the periods it holds all atoms, with some vacuum on either side."""
    lattice = fields.space.cells.lattice
    normals, vectors = lattice.normals(), lattice.vectors + fields.affine_part(lattice.vectors)
    origin = lattice.origin + fields.affine_part((lattice.origin - lattice.centre)[None])[0]
    heights = (positions - origin) @ normals.T
    vectors[~lattice.periodic] = (np.ptp(heights, axis=0) + 2 * _VACUUM)[:, None] * normals
    if np.linalg.det(vectors) < 0 and len(normals):
        vectors[np.flatnonzero(~lattice.periodic)[0]] *= -1
    middle = origin + (heights.min(axis=0) + heights.max(axis=0)) / 2 @ normals
    return Lattice(middle - vectors[~lattice.periodic].sum(axis=0) / 2, vectors, lattice.periodic)


def _pushed_apart(positions: Floats, cell: Lattice, least: float) -> Floats:
    """A few atoms of a core end up almost on top of each other."""
    if not len(positions):
        return positions
    originals, shifts = cell.images(positions[:, None], 2 * least)
    trees = scipy.spatial.KDTree(positions), scipy.spatial.KDTree(positions[originals] + shifts)
    pairs = trees[0].sparse_distance_matrix(trees[1], 2 * least, output_type="ndarray")
    first, second, shifts = pairs["i"], originals[pairs["j"]], shifts[pairs["j"]]
    first, second, shifts = (each[first != second] for each in (first, second, shifts))
    shifts += np.sign(first - second)[:, None] * 1e-3 * _NUDGE  # parts atoms that coincide
    for _ in range(500):
        gaps = positions[first] - positions[second] - shifts
        distances = np.linalg.norm(gaps, axis=1)
        if (distances >= least).all():
            break
        close = distances < 1.01 * least
        np.add.at(
            positions, first[close], gaps[close] * (1.02 * least / distances[close, None] - 1) / 3
        )
    return positions
