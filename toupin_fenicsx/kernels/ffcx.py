"""Integrals over any mesh, by FFCx's kernels."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, jit
from mpi4py import MPI
from ufl import classes

from ..arrays import Floats
from ..geometry.space import Space
from ..parallel import collectively, progress
from . import cache
from .graph import Input, Scalar, collect, interpret
from .lowering import CONSTANTS, TEST, Lowering


def _relation(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: ufl.conditional(compare(a, b), 1.0, 0.0)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(ufl, name)
        for name in "sqrt exp erf sin cos tan sinh cosh tanh asin acos atan atan2".split()  # noqa: SIM905
    },
    **{name: _relation(getattr(ufl, name)) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "fabs": abs,
    "log": ufl.ln,
    "pow": pow,
    "fmin": ufl.min_value,
    "fmax": ufl.max_value,
    "both": lambda a, b: a * b,
    "either": ufl.max_value,
    "negate": lambda a: 1.0 - a,
    "select": lambda condition, a, b: ufl.conditional(ufl.gt(condition, 0.5), a, b),
}


def compiled(space: Space, purpose: str, form: Any) -> Any:
    """`dolfinx.fem.form`, with a cache that survives interruptions and concurrent runs."""
    with collectively(space.comm):
        folder = cache.directory() / f"ffcx-{cache.digest(form.signature())}"
        flags = ["-O2", "-g0", "-fno-math-errno", *cache.target()[0]]
        options = {"cache_dir": folder, "cffi_extra_compile_args": flags, "timeout": 600}
        if not any(folder.glob("*.cached")):
            progress(space.comm, f"compiling FFCx's kernel for {purpose} (once)", slow=True)
        with cache.exclusive(folder) as alone:
            # FFCx takes a lone C file to mean that another process is compiling it, and waits.
            for code in folder.glob("*.c"):
                if alone and not code.with_suffix(".c.cached").exists():
                    code.unlink()
            jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)
    return fem.form(form, dtype=np.float64, jit_options=options, jit_comm=MPI.COMM_SELF)


class FFCxIntegral:
    """A sum of densities times measures, or its variation by the field `by`.

    FFCx is handed the variation as stresses times the test function's derivatives. It compiles
    that many times faster than the same variation as UFL leaves it.
    """

    def __init__(
        self,
        space: Space,
        purpose: str,
        terms: Sequence[tuple[Any, Any]],
        by: Any = None,
        structure: Hashable = None,
    ) -> None:
        self._lowering = lowering = Lowering([density for density, _ in terms])
        # UFL orders constants by their printed numbers, so several would make the form's
        # signature depend on how many were created before.
        self._constants = fem.Constant(space.mesh, lowering.constant_values())
        self._test = None if by is None else ufl.TestFunction(by.function_space)
        self._mesh = space.mesh

        def lower(density: Any) -> Mapping[Input | None, Scalar]:
            if by is None:
                return {None: lowering.scalar(density)}
            return dict(collect(lowering.variation(density, by), TEST).items())

        lowered = lowering.remembered(structure, lambda: [lower(density) for density, _ in terms])
        integrals = []
        for factors, (_, measure) in zip(lowered, terms, strict=True):
            two_sided = measure.integral_type() == "interior_facet"
            stresses = self._as_ufl(list(factors.values()), two_sided)
            tests = [1 if entry is None else self._terminal(entry, two_sided) for entry in factors]
            integrals.append(sum(s * t for s, t in zip(stresses, tests, strict=True)) * measure)
        self._form = compiled(space, purpose, sum(integrals[1:], integrals[0]))

    def value(self) -> float:
        """This rank's part of the integral."""
        self._constants.value = self._lowering.constant_values()
        return float(fem.assemble_scalar(self._form))

    def add_to(self, result: Floats) -> None:
        """Add this rank's part of the variation to an array of owned and ghost entries."""
        self._constants.value = self._lowering.constant_values()
        fem.assemble_vector(result, self._form)

    def _as_ufl(self, scalars: list[Scalar], two_sided: bool) -> list[Any]:
        return interpret(scalars, lambda entry: self._terminal(entry, two_sided), _FUNCTIONS)

    def _terminal(self, entry: Input, two_sided: bool) -> Any:
        if entry.source == CONSTANTS:
            return self._constants[entry.component]
        term = self._source(entry.source)
        index = (*map(int, np.unravel_index(entry.component, term.ufl_shape)), *entry.derivative)
        for _ in entry.derivative:
            term = ufl.grad(term)
        if two_sided:
            term = term("+-"[entry.side])
        return term[index] if index else term

    def _source(self, name: str) -> Any:
        if name == TEST:
            return self._test
        # UFL has these two on straight simplices only. Their local values serve on any cell.
        simplex = self._mesh.ufl_cell().is_simplex
        if name == "FacetArea":
            return classes.FacetJacobianDeterminant(self._mesh) / (2 if simplex else 1)
        if name == "CellVolume":
            return abs(ufl.JacobianDeterminant(self._mesh)) / (6 if simplex else 1)
        return (self._lowering.fields | self._lowering.geometry)[name]
