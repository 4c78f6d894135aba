"""The segments of a moving loop or network, kept about as long as the core's radius."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..geometry import polygons
from ..model.defects.base import Box
from ..model.defects.dislocations import Loop, glide_normals
from ..model.defects.network import Network
from ..utils.arrays import Bools, Floats, Ints, brief, ragged_ranges, unit

_SHORTEST, _LONGEST = 0.8, 2.0  # in core radii

type Inside = Callable[[Floats], Bools]


class Chain(NamedTuple):
    """`carried` is a vector at each node, which new nodes take from their neighbours.

    The segments of a loop stay in the order of its nodes.
    """

    nodes: Floats
    pinned: Bools
    pairs: Ints
    burgers: Floats
    shifts: Floats
    planes: Floats
    carried: Floats | None = None

    @classmethod
    def of(cls, line: Loop | Network, box: Box) -> Chain:
        if isinstance(line, Loop):
            pairs = polygons.sides(np.arange(len(line.vertices)))
            burgers, shifts = np.tile(line.burgers, (len(pairs), 1)), np.zeros((len(pairs), 3))
            chain = cls(line.vertices, line.pinned, pairs, burgers, shifts, line.glide_plane)
        else:
            chain = cls(
                line.nodes, line.pinned, line.segments, line.burgers, line.shifts, line.glide_plane
            )
            if line.shifts.any() and not box.is_periodic:
                raise ValueError(
                    "An endless network can move only in a body that has its periods: make the "
                    "mesh by cell_mesh(network.cell)."
                )
        chain = chain._replace(planes=_planes_of_screws(chain))
        return _with_fixed_rays(chain, box) if getattr(line, "extend_ends", False) else chain

    @property
    def spans(self) -> Floats:
        return self.nodes[self.pairs[:, 1]] + self.shifts - self.nodes[self.pairs[:, 0]]

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.spans, axis=1)

    @property
    def arms(self) -> Ints:
        return np.bincount(self.pairs.ravel(), minlength=len(self.nodes))

    @property
    def is_plain(self) -> Bools:
        """Whether each node is no pin, end or junction, where the line may have a corner."""
        return (self.arms == 2) & ~self.pinned.any(axis=1)

    @property
    def node_lengths(self) -> Floats:
        return np.bincount(self.pairs.ravel(), self.lengths.repeat(2) / 2, len(self.nodes))

    def neighbours(self) -> Floats:
        """(node, 2, 3): the vectors along each node's first and last arm."""
        order = np.argsort(self.pairs.ravel(), kind="stable")
        outwards = (self.spans[:, None] * np.array([[1], [-1]])).reshape(-1, 3)[order]
        last = np.cumsum(self.arms) - 1
        return outwards[np.column_stack([last - self.arms + 1, last]).clip(0, len(order) - 1)]

    def tangents(self) -> Floats:
        """At the nodes with two arms, and along the line at an end; zero at junctions."""
        one, other = self.neighbours().swapaxes(0, 1)
        chords = np.where((self.arms == 1)[:, None], one, one - other) * (self.arms <= 2)[:, None]
        return chords / np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), 1e-300)

    def graph(self) -> scipy.sparse.csr_array:
        entries = self.lengths + 1e-300, tuple(self.pairs.T)
        return scipy.sparse.csr_array(entries, shape=(len(self.nodes),) * 2)

    def parts(self) -> Ints:
        return scipy.sparse.csgraph.connected_components(self.graph(), directed=False)[1]

    def keeping(self, segments: Bools) -> Chain:
        """Nodes that are left with no arm go too."""
        used, pairs = np.unique(self.pairs[segments], return_inverse=True)
        by_segment = (each[segments] for each in (self.burgers, self.shifts, self.planes))
        carried = None if self.carried is None else self.carried[used]
        return Chain(
            self.nodes[used], self.pinned[used], pairs.reshape(-1, 2), *by_segment, carried
        )  # type: ignore[call-arg]


def _planes_of_screws(chain: Chain) -> Floats:
    """A part that lies in one glide plane keeps it, also where it comes to be a screw."""
    own, planes = glide_normals(chain.spans, chain.burgers, 0 * chain.planes), chain.planes.copy()
    parts = chain.parts()[chain.pairs[:, 0]]
    for part in np.unique(parts):
        _, sizes, axes = np.linalg.svd(
            np.pad(own[parts == part], ((0, 2), (0, 0))), full_matrices=False
        )
        if sizes[1] < 1e-3 * sizes[0]:
            planes[(parts == part) & ~planes.any(axis=1)] = axes[0]
    return planes


def _with_fixed_rays(chain: Chain, box: Box) -> Chain:
    """What `extended` adds must not swing round with the segment before it, so it is pinned."""
    ends = np.flatnonzero(chain.arms == 1)
    rows, columns = (
        np.array([np.argwhere(chain.pairs == end)[0] for end in ends], int).reshape(-1, 2).T
    )
    far = chain.nodes[ends] - 2 * box.diameter * unit(chain.neighbours()[ends, 0])
    pinned = np.concatenate([chain.pinned, np.ones((len(ends), 3), dtype=bool)])
    pinned[ends] = True
    return Chain(
        np.concatenate([chain.nodes, far]),
        pinned,
        np.concatenate(
            [chain.pairs, np.column_stack([ends, len(chain.nodes) + np.arange(len(ends))])]
        ),
        np.concatenate([chain.burgers, chain.burgers[rows] * (2 * columns - 1)[:, None]]),
        np.pad(chain.shifts, ((0, len(ends)), (0, 0))),
        np.pad(chain.planes, ((0, len(ends)), (0, 0))),
    )


def with_ends_on_surface(chain: Chain, inside: Inside) -> Chain:
    """A free end slides along the surface, where its segment meets it, by a hair outside."""
    ends = np.flatnonzero((chain.arms == 1) & ~chain.pinned.any(axis=1))
    if not len(ends):
        return chain
    inwards = chain.neighbours()[ends, 0]
    starts, low, high = (
        chain.nodes[ends] + inwards,
        np.zeros((len(ends), 1)),
        np.ones((len(ends), 1)),
    )
    for _ in range(12):
        high[inside(starts - high * inwards)] *= 2
    for _ in range(24):
        middle = (low + high) / 2
        within = inside(starts - middle * inwards)[:, None]
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    nodes = chain.nodes.copy()
    # Where the next node has left the body too, that one is about to become the end.
    nodes[ends] = starts - np.maximum(high, 0.05) * inwards
    return chain._replace(nodes=nodes)


def without_vanished(chain: Chain, radius: float, inside: Inside) -> tuple[Chain, list[str]]:
    """Less the loops that have shrunk below their core, and the parts that have left the body."""
    parts, events = chain.parts(), []
    of_segments, keep = parts[chain.pairs[:, 0]], np.ones(len(chain.pairs), dtype=bool)
    within = inside(chain.nodes[chain.pairs[:, 0]] + chain.spans / 2)
    for part in np.unique(of_segments):
        own, nodes = of_segments == part, chain.nodes[parts == part]
        is_closed = not chain.shifts[own].any() and (chain.arms[parts == part] > 1).all()
        middle, length = nodes.mean(axis=0), chain.lengths[own].sum()
        arms = chain.nodes[chain.pairs[own, 0]] - middle
        area = np.linalg.norm(np.cross(arms, chain.spans[own]), axis=1).sum() / 2
        if chain.pinned[parts == part].any():
            continue
        if not within[own].any() or (
            not is_closed
            and not chain.shifts[own].any()
            and length < 2 * radius
            and polygons.extent(nodes) < 0.9 * length
        ):
            events.append(f"the line near {brief(middle)} left the body")
        elif is_closed and (
            2 * area / length < 0.5 * radius
            or np.linalg.norm(nodes - middle, axis=1).max() < radius
        ):
            events.append(f"the loop near {brief(middle)} shrank below its core")
        else:
            continue
        keep &= ~own
    return chain.keeping(keep), events


def remeshed(chain: Chain, radius: float) -> Chain:
    while (merged := _merged_once(chain, radius)) is not None:
        chain = merged
    return _split(chain, radius)


def _merged_once(chain: Chain, radius: float) -> Chain | None:
    """Takes out one node between two segments of one plane, which keeps the volume."""
    one, other = chain.neighbours().swapaxes(0, 1)
    shorter = np.minimum(np.linalg.norm(one, axis=1), np.linalg.norm(other, axis=1))
    chords = np.linalg.norm(one - other, axis=1)
    spare = chain.is_plain & (shorter < _SHORTEST * radius)
    spare &= np.bincount(parts := chain.parts())[parts] > 6
    # The shortest chord first; rounded, so that the ranks' round-off does not choose.
    for node in np.flatnonzero(spare)[np.argsort((chords[spare] / radius).round(4), kind="stable")]:
        (first, second), (side, other_side) = np.nonzero(chain.pairs == node)
        swept, b = np.cross(one[node], other[node]) / 2, chain.burgers[first]
        if first == second:
            continue
        if (
            abs(swept @ unit(b)) > 2e-3 * shorter[node] * chords[node]
            and shorter[node] > 0.2 * radius
        ):
            continue
        if side == 0:
            first, second, side, other_side = second, first, other_side, side
        pairs, shifts = chain.pairs.copy(), chain.shifts.copy()
        pairs[first, side] = chain.pairs[second, 1 - other_side]
        shifts[first] += (1 if side != other_side else -1) * chain.shifts[second]
        return chain._replace(pairs=pairs, shifts=shifts).keeping(np.arange(len(pairs)) != second)
    return None


def _split(chain: Chain, radius: float) -> Chain:
    """New nodes follow the first node of their segment. A ray to a pinned end stays whole."""
    is_ray = (chain.arms == 1)[chain.pairs].any(axis=1) & chain.pinned[chain.pairs].all(axis=(1, 2))
    is_ray &= (chain.arms > 1)[chain.pairs].any(axis=1)
    long = (chain.lengths > _LONGEST * radius) & ~is_ray
    counts = np.where(long, np.ceil(chain.lengths / (1.5 * radius) - 1e-6), 1).astype(int)
    if not long.any():
        return chain
    owners, steps = ragged_ranges(counts)
    is_new, fractions = steps > 0, (steps / counts[owners])[:, None]
    starts = np.where(is_new, len(chain.nodes) + np.cumsum(is_new) - 1, chain.pairs[owners, 0])
    is_last = steps == counts[owners] - 1
    pairs = np.column_stack(
        [starts, np.where(is_last, chain.pairs[owners, 1], np.roll(starts, -1))]
    )
    first, second = chain.pairs[owners].T
    nodes = np.concatenate(
        [chain.nodes, (chain.nodes[first] + fractions * chain.spans[owners])[is_new]]
    )
    pinned = np.pad(chain.pinned, ((0, int(is_new.sum())), (0, 0)))
    order = np.argsort(
        np.concatenate([np.arange(len(chain.nodes)), (first + fractions[:, 0])[is_new]]),
        kind="stable",
    )
    carried = chain.carried
    if carried is not None:
        between = carried[first] + fractions * (carried[second] - carried[first])
        carried = np.concatenate([carried, between[is_new]])[order]
    by_segment = (
        chain.burgers[owners],
        chain.shifts[owners] * is_last[:, None],
        chain.planes[owners],
    )
    return Chain(nodes[order], pinned[order], np.argsort(order)[pairs], *by_segment, carried)
