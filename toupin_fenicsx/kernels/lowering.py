"""UFL tensor expressions, differentiated by UFL and then written out entry by entry."""

import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from ..arrays import Floats
from .graph import ZERO, Input, Scalar, call, read

TEST = "test"
CONSTANTS = "constants"
_REMEMBERED: dict[Hashable, Any] = {}

_ARITHMETIC = {
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: operator.truediv,
    classes.Power: operator.pow,
}
_FUNCTIONS = {
    classes.Abs: "fabs", classes.Sqrt: "sqrt", classes.Exp: "exp", classes.Ln: "log",
    classes.Sin: "sin", classes.Cos: "cos", classes.Tan: "tan", classes.Erf: "erf",
    classes.Sinh: "sinh", classes.Cosh: "cosh", classes.Tanh: "tanh",
    classes.Asin: "asin", classes.Acos: "acos", classes.Atan: "atan", classes.Atan2: "atan2",
    classes.MinValue: "fmin", classes.MaxValue: "fmax", classes.Conditional: "select",
    classes.LT: "lt", classes.LE: "le", classes.GT: "gt", classes.GE: "ge",
    classes.EQ: "eq", classes.NE: "ne",
    classes.AndCondition: "both", classes.OrCondition: "either", classes.NotCondition: "negate",
}  # fmt: skip


class Lowering:
    """Turns expressions into scalar graphs, and knows which UFL object each input stands for.

    The graphs name fields and constants by position, so they are the same for every mesh and for
    all values. Each intermediate is an object array with one axis for each of the expression's
    dimensions and then one for each free index.
    """

    def __init__(self, expressions: Sequence[Any]) -> None:
        terminals = {t for e in expressions for t in traverse_unique_terminals(e)}

        def in_order(kind: type) -> list[Any]:
            return sorted((t for t in terminals if isinstance(t, kind)), key=lambda t: t.count())

        self.fields = {f"field{i}": field for i, field in enumerate(in_order(ufl.Coefficient))}
        self.geometry = {
            type(t).__name__: t for t in terminals if isinstance(t, classes.GeometricQuantity)
        }
        self._constants = in_order(ufl.Constant)
        self._memo: dict[tuple[int, int], tuple[Any, Any]] = {}

    def constant_values(self) -> Floats:
        """The present values of all constants, in the order of the inputs."""
        return np.concatenate([*(np.ravel(c.value) for c in self._constants), [0.0]])

    def remembered[T](self, structure: Hashable, lower: Callable[[], T]) -> T:
        """`lower()`, or its earlier result for expressions of the same `structure`.

        That must tell apart all expressions that differ in more than their terminals' values.
        With None, nothing is kept.
        """
        if structure is None:
            return lower()
        key = structure, self.shapes
        if key not in _REMEMBERED:
            _REMEMBERED[key] = lower()
        return _REMEMBERED[key]

    @property
    def shapes(self) -> Hashable:
        return tuple(leaf.ufl_shape for leaf in (*self.fields.values(), *self._constants))

    def name_of(self, field: Any) -> str:
        return next(name for name, known in self.fields.items() if known is field)

    def tensor(self, expression: Any) -> Any:
        return self._lower(apply_derivatives(apply_algebra_lowering(expression)), 0)

    def scalar(self, expression: Any) -> Scalar:
        return self.tensor(expression)[()]

    def variation(self, density: Any, field: Any) -> Scalar:
        """UFL's first variation of a density, linear in the inputs from `TEST`."""
        test = ufl.TestFunction(field.ufl_function_space())
        return self.scalar(ufl.derivative(density, field, test))

    def _lower(self, expr: Any, side: int) -> Any:
        if (id(expr), side) not in self._memo:
            # The expression is kept, or its id could pass to another.
            self._memo[id(expr), side] = expr, np.asarray(self._entries(expr, side), dtype=object)
        return self._memo[id(expr), side][1]

    def _entries(self, expr: Any, side: int) -> Any:
        kind, operands = type(expr), expr.ufl_operands
        if not operands or kind is classes.Grad:
            return self._terminal(expr, side)
        if kind in (classes.Variable, classes.Conj, classes.Real):
            return self._lower(operands[0], side)
        if isinstance(expr, classes.Restricted):
            return self._lower(operands[0], int(expr.side() == "-"))
        if kind is classes.ListTensor:
            return np.stack([self._lower(operand, side) for operand in operands])
        if kind is classes.Indexed:
            return self._indexed(expr, side)
        if kind in (classes.IndexSum, classes.ComponentTensor):
            entries, free = self._lower(operands[0], side), operands[0].ufl_free_indices
            bound = [index.count() for index in operands[1]]
            if kind is classes.IndexSum:
                return entries.sum(axis=len(expr.ufl_shape) + free.index(bound[0]))
            return entries.transpose([free.index(i) for i in (*bound, *expr.ufl_free_indices)])
        if kind in _ARITHMETIC:
            return self._entrywise(_ARITHMETIC[kind], expr, side)
        if kind in _FUNCTIONS:
            return self._entrywise(lambda *args: call(_FUNCTIONS[kind], *args), expr, side)
        raise ValueError(
            f"The UFL operator {kind.__name__} cannot be used here: write the expression with "
            "tensor algebra, elementary functions and conditionals."
        )

    def _entrywise(self, function: Callable[..., Scalar], expr: Any, side: int) -> Any:
        free = [] if isinstance(expr, classes.Condition) else expr.ufl_free_indices
        arguments = []
        for operand in expr.ufl_operands:
            entries = self._lower(operand, side)
            if entries.ndim:
                extents = dict(
                    zip(operand.ufl_free_indices, operand.ufl_index_dimensions, strict=True)
                )
                entries = entries.reshape(*operand.ufl_shape, *(extents.get(i, 1) for i in free))
            arguments.append(entries)
        return np.frompyfunc(function, len(arguments), 1)(*arguments)

    def _indexed(self, expr: Any, side: int) -> Any:
        tensor, indices = expr.ufl_operands
        grids = np.indices(expr.ufl_index_dimensions, sparse=True)
        grid = dict(zip(expr.ufl_free_indices, grids, strict=True))
        chosen = [int(i) if isinstance(i, classes.FixedIndex) else grid[i.count()] for i in indices]
        return self._lower(tensor, side)[(*chosen, *(grid[i] for i in tensor.ufl_free_indices))]

    def _terminal(self, expr: Any, side: int) -> Any:
        shape = expr.ufl_shape
        if isinstance(expr, classes.Zero):
            return np.full((*shape, *expr.ufl_index_dimensions), ZERO)
        if isinstance(expr, classes.RealValue):
            return Scalar(expr.value())
        entries = np.empty(shape, dtype=object)
        while isinstance(expr, classes.Grad):
            (expr,) = expr.ufl_operands
        rank = len(expr.ufl_shape)
        for index in np.ndindex(shape):
            if isinstance(expr, classes.Identity | classes.PermutationSymbol):
                entries[index] = Scalar(float(expr[index]))
                continue
            component = int(np.ravel_multi_index(index[:rank], expr.ufl_shape)) if rank else 0
            entries[index] = read(self._input(expr, component, tuple(sorted(index[rank:])), side))
        return entries

    def _input(self, leaf: Any, component: int, derivative: tuple[int, ...], side: int) -> Input:
        if isinstance(leaf, ufl.Constant):
            before = self._constants[: self._constants.index(leaf)]
            return Input(CONSTANTS, component + sum(int(np.prod(c.ufl_shape)) for c in before))
        if isinstance(leaf, ufl.Argument):
            source = TEST
        elif isinstance(leaf, ufl.Coefficient):
            source = self.name_of(leaf)
        elif isinstance(leaf, classes.GeometricQuantity):
            source = type(leaf).__name__
        else:
            raise ValueError(f"{leaf} cannot be used here: only real numbers and fields can.")
        return Input(source, component, derivative, side)
