"""Two stretches of one line that meet head on cancel there, as the arms of a source do."""

import numpy as np
import scipy

from ..model.defects.base import Box, Cut
from ..utils.arrays import dots, unit
from .chain import Chain

_MEETING = 1.5  # in the line's radius, between the middles of two segments


def reconnected(chain: Chain, radius: float, box: Box) -> Chain:
    """Segments a-b and c-d become a-d and c-b. The quadrilateral between them slips."""
    while (pair := _meeting(chain, radius)) is not None:
        chain, (first, second) = chain.swept_to(chain.with_tips(box)), pair
        pairs, burgers = chain.pairs.copy(), chain.burgers.copy()
        if burgers[first] @ burgers[second] < 0:
            pairs[second], burgers[second] = pairs[second, ::-1], -burgers[second]
        (a, b), (c, d) = pairs[[first, second]]
        pairs[[first, second]] = (a, d), (c, b)
        slipped = Cut.of_polygons(chain.nodes[[a, d, c, b]][None], burgers[first][None])
        chain = chain._replace(pairs=pairs, burgers=burgers, slip=chain.slip.extended(slipped))
    return chain


def _meeting(chain: Chain, radius: float) -> tuple[int, int] | None:
    """The pair that gains the most length, among those that oppose each other in a glide plane."""
    free = np.flatnonzero(chain.is_plain[chain.pairs].all(axis=1) & ~chain.shifts.any(axis=1))
    ends = chain.nodes[chain.pairs[free]]
    near = scipy.spatial.KDTree(ends.mean(axis=1)).query_pairs(
        _MEETING * radius, output_type="ndarray"
    )
    first, second = free[near].T
    senses = np.sign(dots(chain.burgers[first], chain.burgers[second]))[:, None]
    gap = np.linalg.norm(chain.burgers[first] - senses * chain.burgers[second], axis=1)
    one, other = (
        chain.pairs[first],
        np.where(senses > 0, chain.pairs[second], chain.pairs[second, ::-1]),
    )
    meets = gap < 1e-3 * np.linalg.norm(chain.burgers[first], axis=1)
    meets &= dots(unit(chain.spans[first]), senses * unit(chain.spans[second])) < -0.5
    # Each of the two lines that result must keep three nodes or more.
    links = (chain.graph() + chain.graph().T).astype(bool)
    for i, j in ((0, 1), (1, 0)):
        meets &= (one[:, i] != other[:, j]) & (one[:, i] != other[:, i])
        meets &= ~np.array([links[p, q] for p, q in zip(one[:, i], other[:, j], strict=True)], bool)
    bridges = np.linalg.norm(chain.nodes[one] - chain.nodes[other[:, ::-1]], axis=2).sum(axis=1)
    gains = meets * (chain.lengths[first] + chain.lengths[second] - bridges)
    if gains.max(initial=0) < 0.05 * radius:
        return None
    best = gains.round(9).argmax()
    return first[best], second[best]
