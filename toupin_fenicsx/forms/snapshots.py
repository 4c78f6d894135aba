"""Private copies of the user's constants and functions.

A solution then keeps its meaning when the user changes them for the next solve.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from ..geometry.space import Space
from ..parallel import anywhere


class Snapshots:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._copies: dict[Any, Any] = {}

    def frozen(self, expression: Any, *, but: tuple[Any, ...] = ()) -> Any:
        """`expression` in terms of copies, apart from the functions in `but`."""
        if any(d != self._space.mesh.ufl_domain() for d in extract_domains(expression)):
            raise ValueError("A constant or function belongs to another mesh than the problem's.")
        mutable = [
            leaf
            for leaf in traverse_unique_terminals(expression)
            if isinstance(leaf, fem.Constant | fem.Function) and not any(leaf is f for f in but)
        ]
        for leaf in sorted(mutable, key=lambda leaf: leaf.count()):
            if leaf not in self._copies:
                self._copies[leaf] = self._copy(leaf)
        return ufl.replace(expression, {leaf: self._copies[leaf] for leaf in mutable})

    def _copy(self, leaf: Any) -> Any:
        if anywhere(self._space.comm, not np.isfinite(_values(leaf)).all()):
            raise ValueError("A constant or function holds a NaN or an infinity: check its values.")
        if isinstance(leaf, fem.Constant):
            return fem.Constant(self._space.mesh, np.array(leaf.value, dtype=float))
        copy = leaf.copy()
        copy.x.scatter_forward()
        return copy

    def outdated(self) -> bool:
        same = (np.array_equal(_values(a), _values(b)) for a, b in self._copies.items())
        return anywhere(self._space.comm, not all(same))


def _values(leaf: Any) -> Any:
    return leaf.value if isinstance(leaf, fem.Constant) else leaf.x.array
