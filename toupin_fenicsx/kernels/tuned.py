"""Integrals over a grid of boxes, by generated sum-factorised kernels."""

import ctypes
from collections.abc import Mapping, Sequence

import numpy as np
import ufl

from ..arrays import Floats, Ints
from ..geometry.basis import basis_of
from ..geometry.space import Space
from . import cache
from .c_source import c_source, kernel_name
from .frame import FRAME, Frame
from .functional import Functional
from .lowering import Values, constant_slots, constant_values, test_of, value_of
from .sweeps import FieldLayout


class TunedIntegral:
    def __init__(self, space: Space, functional: Functional) -> None:
        assert space.grid is not None
        self._grid = grid = space.grid
        self._symbols, self._by = functional.inputs, functional.by
        frame, self._frame_values = Frame.of(grid.lattice)
        self._fields = {n: s for n, s in self._symbols.items() if isinstance(s, ufl.Coefficient)}
        # The test functions come last, in the order of the results.
        fields = self._fields | {test_of(name): self._symbols[name] for name in self._by}
        spaces = {name: field.ufl_function_space() for name, field in fields.items()}
        layouts = {
            name: FieldLayout(tuple(basis_of(each).line_nodes.tolist()), each.dofmap.bs)
            for name, each in spaces.items()
        }
        self._dofs = [grid.ordered_dofs(each) for each in spaces.values()]
        normals = [None, 0, 1, 2] if "dS" in functional.densities else [None]

        def source() -> str:
            lowered = functional.lowered()
            factors = {normal: lowered["dx" if normal is None else "dS"] for normal in normals}
            slots = {
                n: i + len(self._frame_values) for n, i in constant_slots(self._symbols).items()
            }
            return c_source(factors, layouts, slots | {FRAME: 0}, space.degree + 1, frame)

        key = functional.key, layouts, space.degree, frame
        self._library = cache.library(space.comm, functional.purpose, key, source)
        self._entities = {
            kernel_name(normal): grid.owned_cells if normal is None else grid.neighbours[normal]
            for normal in normals
        }

    @property
    def flops(self) -> int:
        """Floating-point operations of one evaluation on this rank."""
        return sum(
            ctypes.c_int64.in_dll(self._library, f"{name}_flops").value * len(entities)
            for name, entities in self._entities.items()
        )

    def value(self, values: Values) -> float:
        total = np.zeros(1)
        self._call([total], values)
        return float(total[0])

    def add_to(self, results: Mapping[str, Floats], values: Values) -> None:
        self._call([results[name] for name in self._by], values)

    def _call(self, results: Sequence[Floats], values: Values) -> None:
        constants = np.concatenate([self._frame_values, constant_values(self._symbols, values)])
        fields = [np.ascontiguousarray(value_of(self._symbols, values, n)) for n in self._fields]
        pointers = _pointers([*fields, *results]), _pointers(self._dofs)
        for name, entities in self._entities.items():
            count = ctypes.c_int64(len(entities))
            arrays = entities.ctypes, self._grid.sizes.ctypes, constants.ctypes
            getattr(self._library, name)(count, *arrays, *pointers)


def _pointers(arrays: Sequence[Floats | Ints]) -> ctypes.Array[ctypes.c_void_p]:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
