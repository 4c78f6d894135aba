"""Keeping the segments of a moving line near their length, and its ends on faces."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.defects.base import Cut
from ..utils.arrays import Bools, Floats, Ints, dots, ragged_ranges, unit
from .chain import Chain

_SHORTEST, _LONGEST = 0.8, 2.0  # in units of the spacing
_BENT = 0.3  # in radians at a node

type Inside = Callable[[Floats], Bools]


class Spacing(NamedTuple):
    """Segments are about 1.4 times as long. With resolved cores both are the core's radius."""

    straight: float
    at_bends: float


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


def remeshed(chain: Chain, spacing: Spacing) -> Chain:
    while (merged := _merged_once(chain, spacing)) is not None:
        chain = merged
    return _split(chain, spacing)


def _turns(chain: Chain) -> Floats:
    """The angle by which the line turns at each plain node."""
    one, other = chain.neighbours().swapaxes(0, 1)
    angles = np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), -dots(one, other))
    return np.where(chain.is_plain, angles, 0.0)


def _merged_once(chain: Chain, spacing: Spacing) -> Chain | None:
    """Takes out one node between two segments of one plane, which keeps the volume."""
    radius = spacing.at_bends
    one, other = chain.neighbours().swapaxes(0, 1)
    shorter = np.minimum(np.linalg.norm(one, axis=1), np.linalg.norm(other, axis=1))
    chords = np.linalg.norm(one - other, axis=1)
    # The neighbours take over its turn, and must not then be split again.
    turns, beside = _turns(chain), np.zeros(len(chain.nodes))
    np.maximum.at(beside, chain.pairs, turns[chain.pairs[:, ::-1]])
    is_straight = turns + beside < 0.7 * _BENT
    spare = chain.is_plain & (shorter < _SHORTEST * np.where(is_straight, *spacing))
    spare &= np.bincount(parts := chain.parts())[parts] > 6
    # The shortest chord first; rounded, so that the ranks' round-off does not choose.
    for node in np.flatnonzero(spare)[np.argsort((chords[spare] / radius).round(4), kind="stable")]:
        (first, second), (side, other_side) = np.nonzero(chain.pairs == node)
        swept, b = np.cross(one[node], other[node]) / 2, chain.burgers[first]
        ends = chain.pairs[[first, second], [1 - side, 1 - other_side]]
        if first == second or chain.pinned[ends].all():
            continue
        if (
            abs(swept @ unit(b)) > 2e-3 * shorter[node] * chords[node]
            and shorter[node] > 0.2 * radius
        ):
            continue
        anchor = chain.anchors[node, 0]
        before, after = anchor + chain._replace(nodes=chain.anchors[:, 0]).neighbours()[node]
        corner = Cut(np.array([[before, after, anchor]]), (2 * side - 1) * b[None])
        chain = chain._replace(slip=chain.slip.extended(corner))
        if side == 0:
            first, second, side, other_side = second, first, other_side, side
        pairs, shifts = chain.pairs.copy(), chain.shifts.copy()
        pairs[first, side] = chain.pairs[second, 1 - other_side]
        shifts[first] += (1 if side != other_side else -1) * chain.shifts[second]
        return chain._replace(pairs=pairs, shifts=shifts).keeping(np.arange(len(pairs)) != second)
    return None


def as_a_source(chain: Chain, radius: float) -> Chain:
    """A loop that is pinned all along but for one long side is a source, and that side is freed."""
    long = chain.lengths > _LONGEST * radius
    is_source = chain.pinned.all() and long.sum() == 1 and (chain.arms == 2).all()
    return _divided(chain, np.where(long & is_source, 2, 1))


def _split(chain: Chain, spacing: Spacing) -> Chain:
    """A segment between two pins stays whole."""
    radius = np.where(_turns(chain)[chain.pairs].max(axis=1) < _BENT, *spacing)
    long = (chain.lengths > _LONGEST * radius) & ~chain.pinned[chain.pairs].all(axis=(1, 2))
    counts = np.where(long, np.ceil(chain.lengths / (1.5 * radius) - 1e-6), 1)
    return _divided(chain, counts.astype(int))


def _divided(chain: Chain, counts: Ints) -> Chain:
    """New nodes follow the first node of their segment."""
    if (counts == 1).all():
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
    spans = chain._replace(nodes=chain.anchors[:, 0]).spans[owners]
    anchors = (chain.anchors[first, 0] + fractions * spans)[is_new, None].repeat(2, axis=1)
    anchors = np.concatenate([chain.anchors, anchors])[order]
    by_segment = (
        chain.burgers[owners],
        chain.shifts[owners] * is_last[:, None],
        chain.planes[owners],
    )
    return Chain(
        nodes[order],
        pinned[order],
        np.argsort(order)[pairs],
        *by_segment,
        anchors,
        chain.slip,
        carried,
    )
