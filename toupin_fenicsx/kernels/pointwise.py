"""UFL expressions evaluated at arbitrary points, by NumPy, with nothing to compile."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from ..arrays import Floats, Ints, chunks
from ..geometry.basis import DERIVATIVES
from ..geometry.cells import Cells
from .graph import Input, Scalar, inputs, interpret
from .lowering import CONSTANTS, Lowering

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "fabs": np.fabs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "pow": np.power,
    "erf": lambda x: scipy.special.erf(x),  # SciPy loads on first use
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "sinh": np.sinh, "cosh": np.cosh,
    "tanh": np.tanh, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "fmin": np.fmin, "fmax": np.fmax, "select": np.where,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq": np.equal, "ne": np.not_equal,
    "both": np.logical_and, "either": np.logical_or, "negate": np.logical_not,
}  # fmt: skip


def evaluate(
    lowering: Lowering,
    scalars: Sequence[Scalar],
    mesh_cells: Cells,
    cells: Ints,
    reference: Floats,
    given: Mapping[str, Floats] | None = None,
) -> Floats:
    """The values (points, scalars) at the `reference` coordinates of `cells`.

    `given` holds values (component, point) for sources that are not functions on the mesh.
    """
    given = given or {}
    orders: dict[str, int] = {}
    for entry in inputs(scalars):
        if entry.source != CONSTANTS and entry.source not in given:
            orders[entry.source] = max(orders.get(entry.source, 0), len(entry.derivative))
    constants = lowering.constant_values()
    jets: dict[str, Floats] = {}

    def value_of(entry: Input) -> Any:
        if entry.source == CONSTANTS:
            return constants[entry.component]
        return jets[entry.source][DERIVATIVES.index(entry.derivative), entry.component]

    result = np.empty((len(cells), len(scalars)))
    for part in chunks(len(cells), 8192):
        jets.update({name: values[None, :, part] for name, values in given.items()})
        for name, order in orders.items():
            jet = mesh_cells.jet(lowering.fields[name], cells[part], reference[part], order)
            jets[name] = np.ascontiguousarray(jet.transpose(1, 2, 0))
        # Both branches of a conditional are computed, and the one not taken may be undefined.
        with np.errstate(all="ignore"):
            for column, values in enumerate(interpret(scalars, value_of, _FUNCTIONS, np.float64)):
                result[part, column] = values
    return result
