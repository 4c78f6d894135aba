"""What the package raises, besides `ValueError` for bad input."""

from __future__ import annotations

import importlib
import os
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solution import Solution


class ConvergenceError(RuntimeError):
    """The solver found no equilibrium. The message says what was seen, and what to try.

    `solution` is the last state that converged, or None. It carries `load_factor` of the loads.

    Examples:
        >>> try:
        ...     solution = problem.solve()
        ... except tp.ConvergenceError as error:
        ...     solution = error.solution
    """

    def __init__(
        self, message: str = "", solution: Solution | None = None, load_factor: float = 0.0
    ) -> None:
        super().__init__(message)
        self.solution, self.load_factor = solution, load_factor


class ResolutionWarning(UserWarning):
    """The mesh cannot resolve a defect, so its energy and nearby fields depend on the mesh.

    Examples:
        >>> import warnings
        >>> warnings.simplefilter("error", tp.ResolutionWarning)
    """


class MissingFile(FileNotFoundError, ValueError):
    """An input file does not exist. Like all bad input, this is a `ValueError`."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's own code that led here."""
    warnings.warn(message, category, skip_file_prefixes=(os.path.dirname(__file__) + os.sep,))


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a package that only an extra installs."""
    try:
        return importlib.import_module(name)
    except OSError as error:
        raise ImportError(f"'{name}' needs a system library: install it ({error}).") from error
    except ImportError as error:
        raise ImportError(
            f"This needs the package '{name}', which the extra '{extra}' installs: "
            f'run `pip install ".[{extra}]"` in the checkout of toupin_fenicsx.'
        ) from error
