"""PETSc options that belong to one problem."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

_numbers = itertools.count()


def for_mumps(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that belong to the factorisation. Giving any asks for one."""
    return {k: v for k, v in options.items() if k.startswith(("mat_mumps", "pc_factor"))}


@contextmanager
def prefixed(options: Mapping[str, Any]) -> Iterator[str]:
    """Put `options` in PETSc's database for a while, under a prefix that nothing else uses."""
    prefix = f"toupin{next(_numbers)}_"
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value
    try:
        yield prefix
    finally:
        for name in options:
            del database[name]
