"""What a narrow core has beyond a wide one, in closed form, among segments that are near.

With s(r) the isotropic stress of a segment of radius r (Cai, Arsenlis, Weinberger and Bulatov,
J. Mech. Phys. Solids 54, 2006), the body's stress is that of the wide cores plus s(a) - s(A). That
difference falls off fast, and is summed within a cutoff, as in Ewald's method. The force is Peach
and Koehler's, (stress b) x t. A flat free face adds the mirror image of nearby lines, with -b.

Most of a crystal's anisotropy lies in this range too. It is put back as an energy for each length,

    (K(t) - K_iso(t)) ln(A / a),   K = b . <(mm) - (mn) (nn)^-1 (nm)> . b / (4 pi)

with (mn)_jk = m_i C_ijkl n_l, and the mean over m and n turning about t (Barnett and Swanger 1971).
"""

import ctypes
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import scipy
from mpi4py import MPI

from ...fem.basis import gauss_rule
from ...geometry import polygons
from ...kernels import cache
from ...model.defects.base import Box
from ...model.defects.clipping import along_axes
from ...model.defects.dislocations import KERNELS
from ...model.materials.stiffness import VOIGT_INDEX
from ...utils.arrays import Floats, Ints, dots, ragged_ranges, total, unit
from ...utils.parallel import Comm, allreduce_sum
from .core_terms import slopes_by_ends
from .segment_kernels import for_c

_CUTOFF, _ENERGY_CUTOFF = 4.0, 6.0  # in wide radii
# Two cores of radius a interact as these radii, in a, with these weights do, within 0.45 %.
_TWICE = {1.2: 0.02156, 1.7: 1.27765, 2.4: -0.29921}
_TWICE_AS_ONE = 1.52  # the one radius that gives a straight line the same energy
_PLACES, _WEIGHTS = gauss_rule(3)
_SHAPES = np.array([1 - _PLACES, _PLACES])

type StressField = Callable[[Floats], Floats]


class Medium(NamedTuple):
    """The body around the lines. Its `free` faces are pairs of an axis and an end."""

    comm: Comm
    box: Box
    stiffness: Floats
    wide: float
    free: Sequence[tuple[int, int]]

    @property
    def isotropic(self) -> tuple[float, float]:
        """Voigt's shear modulus and Poisson's ratio."""
        C = self.stiffness
        normal, cross, shear = np.trace(C[:3, :3]), np.triu(C[:3, :3], 1).sum(), np.trace(C[3:, 3:])
        mu, lam = (normal - cross + 3 * shear) / 15, (normal + 4 * cross - 2 * shear) / 15
        return float(mu), float(lam / (2 * (lam + mu)))


class Pieces(NamedTuple):
    """Rows for short_range.c, each the part of a segment `owner` between two `fractions`."""

    rows: Floats
    owners: Ints
    fractions: Floats

    @property
    def ends(self) -> Floats:
        return self.rows[:, :6].reshape(-1, 2, 3)

    def to_ends(self, forces: Floats, count: int) -> Floats:
        """From forces (piece, end, 3) to those (end, segment, 3) on the segments' ends."""
        result = np.zeros((2, count, 3))
        for end, shares in enumerate((1 - self.fractions, self.fractions)):
            np.add.at(result[end], self.owners, np.einsum("ne,nei->ni", shares, forces))
        return result


class ShortRange:
    """Of `segments` with their `burgers` and `radii`, all with one kernel.

    Results by segment are collective, and `stress` is not.
    """

    def __init__(
        self, medium: Medium, segments: Floats, burgers: Floats, radii: Floats, kernel: str
    ) -> None:
        self.medium, self._count, self._kernel = medium, len(segments), kernel
        self.pieces = _pieces(medium, segments, np.column_stack([burgers, radii**2]))

    @functools.cached_property
    def _sources(self) -> tuple[Floats, scipy.spatial.KDTree]:
        box, rows, reach = self.medium.box, self.pieces.rows, _ENERGY_CUTOFF * self.medium.wide
        lattice = box.lattice
        for axis, end in self.medium.free:
            normal = lattice.inverse[:, axis] / np.linalg.norm(lattice.inverse[:, axis])
            face = [*along_axes(box)][end][axis] / np.linalg.norm(lattice.inverse[:, axis])
            heights = rows[:, :6].reshape(-1, 2, 3) @ normal - face
            images = rows[near := np.abs(heights).min(axis=1) < reach]
            images[:, :6] -= (2 * heights[near, :, None] * normal).reshape(-1, 6)
            images[:, 6:9] *= -1
            images[:, 10] = -1
            rows = np.concatenate([rows, images])
        originals, shifts = lattice.images(
            rows[:, :6].reshape(-1, 2, 3), reach + 2 * self.medium.wide
        )
        rows = rows[originals] + np.pad(np.tile(shifts, 2), ((0, 0), (0, 5)))
        return rows, scipy.spatial.KDTree((rows[:, :3] + rows[:, 3:6]) / 2)

    def _neighbourhoods(self, points: Floats, reach: float) -> Iterator[tuple[Ints, Floats]]:
        """Points that lie together, and the sources that may be within reach of any of them."""
        rows, tree = self._sources
        size = reach / (3 if len(points) * len(rows) > 1e5 else 0.1)
        boxes, inside = np.unique(np.floor(points / size), axis=0, return_inverse=True)
        order, bounds = np.argsort(inside), np.cumsum([0, *np.bincount(inside)])
        centres, radius = (boxes + 0.5) * size, reach + 0.87 * size
        for box in np.flatnonzero(tree.query(centres)[0] < radius):
            near = tree.query_ball_point(centres[box], radius, return_sorted=False)
            yield order[bounds[box] : bounds[box + 1]], rows.take(near, axis=0)

    def _summed(self, targets: Floats, kernel: Floats, cutoff: float, width: int) -> Floats:
        """This rank's part of the forces (width 6) or the energies (1) that we give `targets`."""
        medium, result = self.medium, np.zeros((len(targets), width))
        mine = np.arange(medium.comm.rank, len(targets), medium.comm.size)
        rows, reach = targets[mine], (cutoff + 0.5) * medium.wide
        middles = (rows[:, :3] + rows[:, 3:6]) / 2
        wrapped = medium.box.lattice.wrapped(middles)
        rows[:, :6] += np.tile(wrapped - middles, 2)
        for group, sources in self._neighbourhoods(wrapped, reach):
            found = np.zeros((len(group), width))
            arguments = _arguments(medium, rows[group], sources, reach, kernel)
            _library().on_segments(*arguments, for_c(int(width > 1)), for_c(found))
            result[mine[group]] = found
        return result

    def distance_from(self, other: Self) -> float:
        """How far the farthest node of these lines lies from those, or from their images."""
        rows, tree = other._sources
        points = self.medium.box.lattice.wrapped(self.pieces.ends.reshape(-1, 3))
        if not len(rows):
            return np.inf if len(points) else 0.0
        near = rows[tree.query(points, [*range(1, min(len(rows), 4) + 1)])[1]]
        arms, spans = points[:, None] - near[..., :3], near[..., 3:6] - near[..., :3]
        along = np.clip(dots(arms, spans) / dots(spans, spans), 0, 1)[..., None]
        return float(np.linalg.norm(arms - along * spans, axis=2).min(axis=1).max(initial=0))

    @property
    def _between_lines(self) -> Mapping[float, float]:
        return {1.0: 1.0} if self._kernel == "paradis" else _TWICE

    def stress(self, points: Floats) -> Floats:
        medium, reach = self.medium, (_CUTOFF + 0.5) * self.medium.wide
        kernel = _difference(KERNELS[self._kernel], {1.0: 1.0}, medium.wide)
        points, result = medium.box.lattice.wrapped(points), np.zeros((len(points), 3, 3))
        for group, sources in self._neighbourhoods(points, reach):
            result[group] = _stress(medium, points[group], sources, reach, kernel)
        return result

    def energy(self) -> float:
        """The mesh has spread both lines of each pair, and so has the wide core twice."""
        kernel = _difference(self._between_lines, _TWICE, self.medium.wide)
        between = self._summed(self.pieces.rows, kernel, _ENERGY_CUTOFF, 1).sum() / 2
        anisotropy = self._anisotropy(self.pieces.ends, _TWICE_AS_ONE).sum()
        return float(allreduce_sum(self.medium.comm, between) + anisotropy)

    def forces(
        self, wide_stress: StressField, chosen: Ints | None = None, solved: Self | None = None
    ) -> Floats:
        """(end, segment, 3), on all segments or on those `chosen`; the wide cores' part included.

        `solved` has the lines where they were when `wide_stress` was found, if they have moved.
        """
        pieces, wide = self.pieces, self.medium.wide
        rows = np.arange(len(pieces.rows))
        rows = rows if chosen is None else rows[np.isin(pieces.owners, chosen)]
        parts = [(self, _difference(self._between_lines, {} if solved else {1.0: 1.0}, wide))]
        parts += [(solved, _difference({}, {1.0: 1.0}, wide))] if solved else []
        near = total(each._summed(pieces.rows[rows], kernel, _CUTOFF, 6) for each, kernel in parts)
        forces = np.zeros((len(pieces.rows), 2, 3))
        forces[rows] = allreduce_sum(self.medium.comm, near).reshape(-1, 2, 3)
        ends = pieces.ends[rows]
        spans = ends[:, 1] - ends[:, 0]
        stress = wide_stress((_SHAPES.T @ ends).reshape(-1, 3)).reshape(-1, 3, 3, 3)
        tractions = np.einsum("nqij,nj->nqi", stress, pieces.rows[rows, 6:9])
        forces[rows] += _SHAPES * _WEIGHTS @ np.cross(tractions, spans[:, None])
        if self._is_anisotropic and len(rows):
            step = 1e-4 * np.linalg.norm(spans, axis=1).min()
            slopes = slopes_by_ends(lambda at: self._anisotropy(at, 1.0, rows), ends, step)
            forces[rows] -= slopes.swapaxes(0, 1)
        return pieces.to_ends(forces, self._count)

    @functools.cached_property
    def _is_anisotropic(self) -> bool:
        C = self.medium.stiffness
        return bool(np.abs(C - _isotropic(*self.medium.isotropic)).max() > 1e-6 * C.max())

    def _anisotropy(self, ends: Floats, factor: float, rows: Ints | slice = slice(None)) -> Floats:
        if not self._is_anisotropic:
            return np.zeros(len(ends))
        spans, burgers = ends[:, 1] - ends[:, 0], self.pieces.rows[rows, 6:9]
        (mu, nu), tangents = self.medium.isotropic, unit(spans)
        screws = dots(burgers, tangents) ** 2
        even = mu / (4 * np.pi) * (screws + (dots(burgers, burgers) - screws) / (1 - nu))
        radii = np.sqrt(self.pieces.rows[rows, 9]) * (
            1 if self._kernel == "paradis" else _TWICE_AS_ONE
        )
        excess = _energy_factors(self.medium.stiffness, tangents, burgers) - even
        return excess * np.log(factor * self.medium.wide / radii) * np.linalg.norm(spans, axis=1)


def unbounded_stress(medium: Medium, points: Floats, segments: Floats, burgers: Floats) -> Floats:
    """That of wide cores in the isotropic body, with no cutoff and no images."""
    rows = np.column_stack([segments.reshape(-1, 6), burgers, np.zeros((len(burgers), 2))])
    return _stress(medium, points, rows, np.inf, np.array([[1.0, 0.0, medium.wide**2]]))


def _stress(medium: Medium, points: Floats, rows: Floats, reach: float, kernel: Floats) -> Floats:
    result = np.zeros((len(points), 3, 3))
    _library().at_points(*_arguments(medium, points, rows, reach, kernel), for_c(result))
    return result


def _arguments(
    medium: Medium, targets: Floats, sources: Floats, reach: float, kernel: Floats
) -> list[object]:
    pairs = len(targets), targets, len(sources), sources
    return [*map(for_c, (*pairs, reach, medium.wide, *medium.isotropic, len(kernel), kernel))]


@functools.cache
def _library() -> ctypes.CDLL:
    source = Path(__file__).with_name("short_range.c").read_text
    return cache.library(MPI.COMM_SELF, "split cores", "short range", source)


def _difference(own: Mapping[float, float], wide: Mapping[float, float], radius: float) -> Floats:
    narrow = [(weight, ratio**2, 0.0) for ratio, weight in own.items()]
    return np.array(narrow + [(-w, 0.0, (ratio * radius) ** 2) for ratio, w in wide.items()])


def _pieces(medium: Medium, segments: Floats, rest: Floats) -> Pieces:
    """The parts of the segments in the body, cut so that none is longer than the wide radius."""
    box, lattice = medium.box, medium.box.lattice
    ends, (lower, upper) = lattice.coordinates(segments), along_axes(box)
    lower = np.where(lattice.periodic, ends.min(axis=(0, 1), initial=0) - 1, lower)
    upper = np.where(lattice.periodic, ends.max(axis=(0, 1), initial=0) + 1, upper)
    parts, inside = polygons.segments_in_box(ends, lower, upper)
    owners, parts = np.arange(len(segments))[inside], parts @ lattice.axes
    spans = segments[owners, 1] - segments[owners, 0]
    lengths = np.linalg.norm(parts[:, 1] - parts[:, 0], axis=1)
    counts = np.ceil(lengths / medium.wide - 1e-7).astype(int)
    rows, steps = ragged_ranges(counts)
    along = (steps[:, None] + np.arange(2)) / counts[rows, None]
    points = parts[rows, :1] + along[..., None] * np.diff(parts, axis=1)[rows]
    arms = points - segments[owners[rows], :1]
    fractions = dots(arms, spans[rows, None]) / dots(spans, spans)[rows, None]
    table = np.column_stack([points.reshape(-1, 6), rest[owners[rows]], np.arange(1.0 * len(rows))])
    return Pieces(table, owners[rows], fractions)


def _isotropic(mu: float, nu: float) -> Floats:
    C = mu * np.diag([2.0, 2, 2, 1, 1, 1])
    C[:3, :3] += 2 * mu * nu / (1 - 2 * nu)
    return C


def _energy_factors(stiffness: Floats, tangents: Floats, burgers: Floats) -> Floats:
    C, angles = stiffness[VOIGT_INDEX[:, :, None, None], VOIGT_INDEX], np.pi * np.arange(16) / 16
    first = unit(np.cross(tangents, [0.5377, 0.3188, 0.7805]) + 1e-300)
    frame, (c, s) = (
        np.stack([first, np.cross(tangents, first)], axis=1),
        (np.cos(angles), np.sin(angles)),
    )
    pairs = np.einsum("nai,ijkl,nbl->nabjk", frame, C, frame, optimize=True)
    m, n = np.column_stack([c, s]), np.column_stack([-s, c])
    mm, nm, nn = (
        np.einsum("qa,qb,nabjk->nqjk", p, q, pairs, optimize=True)
        for p, q in ((m, m), (n, m), (n, n))
    )
    pulled = np.einsum("nqjk,nk->nqj", nm, burgers)
    cofactors = np.cross(nn[..., [1, 2, 0], :], nn[..., [2, 0, 1], :])
    relaxed = np.einsum("nqj,nqjk,nqk->nq", pulled, cofactors, pulled) / dots(
        cofactors[..., 0, :], nn[..., 0, :]
    )
    return (np.einsum("nj,nqjk,nk->nq", burgers, mm, burgers) - relaxed).mean(axis=1) / (4 * np.pi)
