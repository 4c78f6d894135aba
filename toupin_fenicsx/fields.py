"""The named fields of a solved state, at any points."""

import re
from typing import Any

import numpy as np

from .arrays import Floats, Ints
from .forms.potential import Potential
from .kernels.lowering import Lowering
from .kernels.pointwise import evaluate

SHAPES = {
    "u": (3,),
    **dict.fromkeys(("F", "E", "S", "P", "cauchy"), (3, 3)),
    "B": (3, 3, 3),
    "W": (),
}


def parse(name: str) -> tuple[str, Any, tuple[int, ...]]:
    """A name's field, the weights (entry, result) that pick its part, and that part's shape."""
    match = re.fullmatch(r"(tr)?(u|F|E|S|P|B|W|cauchy)([1-3]*)", str(name))
    if match:
        trace, field, digits = match.groups()
        shape = SHAPES[field]
        entries = np.eye(int(np.prod(shape))).reshape(-1, *shape)
        if trace and not digits and len(shape) == 2:
            return field, np.eye(3).reshape(9, 1), ()
        if not trace and digits and len(digits) == len(shape):
            return field, entries[:, *(int(digit) - 1 for digit in digits), None], ()
        if not trace and not digits:
            return field, entries.reshape(len(entries), -1), shape
    raise ValueError(
        f"Unknown field {name!r}. The fields are {', '.join(SHAPES)}; their parts count from 1, as "
        "in u1, P12 and B123, and a trace is written trP."
    )


class Fields:
    """Evaluates on this rank's cells, with no communication."""

    def __init__(self, potential: Potential) -> None:
        self.potential = potential
        self._expressions = {"u": potential.energy.u, **potential.energy.fields()}
        self._lowered: dict[str, tuple[Lowering, Any]] = {}

    def at(self, name: str, cells: Ints, reference: Floats) -> Floats:
        field, weights, shape = parse(name)
        if field not in self._lowered:
            lowering = Lowering([self._expressions[field]])
            self._lowered[field] = lowering, lowering.tensor(self._expressions[field]).ravel()
        lowering, entries = self._lowered[field]
        needed, mesh = weights.any(axis=1), self.potential.space.cells
        values = evaluate(lowering, list(entries[needed]), mesh, cells, reference)
        if field == "u" and self.potential.plastic is not None:
            values += self.potential.plastic.displacement(mesh.position(cells, reference))[
                :, needed
            ]
        return (values @ weights[needed]).reshape(len(cells), *shape)
