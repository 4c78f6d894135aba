"""How much memory there is, and how much an assembled preconditioner will take."""

from __future__ import annotations

import itertools
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..geometry.space import Space
from ..parallel import Comm, summed

# Beyond this many entries in the factors, the two-level method is the faster. Uncoupled factors
# take less work an entry, and may have twice as many.
_LARGEST_FACTOR = 1.5e8
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For version 2 and for version 1: the folder, the limit, the use, and what of that can be freed.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


class Costs(NamedTuple):
    """Estimates, made before anything large is allocated; memory is in bytes."""

    factor_entries: float
    factoring: float
    iterating: float
    seconds: float  # to assemble and factor, on one core of today
    two_level_seconds: float  # for a whole solve

    @classmethod
    def of(cls, space: Space, gradient: bool) -> Costs:
        mesh, p = space.cells, space.degree
        cells = summed(space.comm, mesh.owned)
        outer = summed(space.comm, space.facets.is_exterior[: space.facets.owned].sum())
        per_cell, facets = len(space.basis.order), len(space.facets.local_corners)
        per_facet = (p + 1) * (p + 2) / 2 if mesh.is_simplex else (p + 1) ** 2
        coupled = per_cell**2 - facets * per_facet**2 / 2 * (p > 1)
        entries = 9 * cells * (coupled + gradient * facets * (per_cell - per_facet) ** 2)
        # Nested dissection fills a cube's factors with the square of its cross-section, which the
        # facet terms thicken. A thin body, which has more surface, has smaller sections.
        compactness = min(
            1.0,
            1.3 * (12 / 6 ** (2 / 3) if mesh.is_simplex else 6) * cells ** (2 / 3) / max(outer, 1),
        )
        thickness = (1.7 + 0.4 * p * (1 if mesh.is_simplex else 2)) ** 2 if gradient else 1.0
        factor = entries / 2 + 8.5 * thickness * compactness * space.unknowns ** (4 / 3)
        memory = 8.5 * entries + 17 * factor, 22 * entries + 7000 * space.unknowns
        return cls(factor, *memory, 0.01 + 3e-8 * entries + 6e-8 * factor, 1.5e-6 * entries)

    def uncoupled_bytes(self, count: int) -> float:
        """To factor `count` scalar operators in place of the one for vectors."""
        return count / 9 * self.factoring

    def uncoupled_are_cheap(self, comm: Comm, count: int) -> bool:
        is_small = count / 9 * self.factor_entries < 2 * _LARGEST_FACTOR
        return is_small and self.uncoupled_bytes(count) < available_bytes(comm)

    def factors_are_cheap(self, comm: Comm) -> bool:
        return self.factor_entries < _LARGEST_FACTOR and self.factoring < available_bytes(comm)


def available_bytes(comm: Comm) -> float:
    """The free memory of all the machines that the ranks run on, within any limits set on it."""
    free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        free = 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    free = min([free, *_left_by_cgroups()])
    per_process = resource.getrlimit(resource.RLIMIT_AS)[0]
    allowed = summed(comm, np.inf if per_process == resource.RLIM_INFINITY else per_process)
    return float(min(allowed, sum(dict(comm.allgather((MPI.Get_processor_name(), free))).values())))


def _left_by_cgroups() -> Iterator[int]:
    """Slurm and Docker set limits on this process's own group, or on any above it."""
    groups = {"/"}
    with suppress(OSError):
        groups |= {line.split(":", 2)[2] for line in _MEMBERSHIP.read_text().splitlines()}
    paths = {path for group in groups for path in (Path(group), *Path(group).parents)}
    for path, (root, limit, use, idle) in itertools.product(paths, _CGROUP_FILES):
        folder = _CGROUPS / root / path.relative_to("/")
        with suppress(OSError, ValueError):  # absent, or "max"
            left = int((folder / limit).read_text())
            with suppress(OSError, ValueError):
                left -= int((folder / use).read_text())
                words = (folder / "memory.stat").read_text().split()
                left += int(words[words.index(idle) + 1])
            yield left


def refuse_beyond(space: Space, needed: float) -> None:
    available = available_bytes(space.comm)
    if needed > available:
        raise ValueError(
            f"This mesh, with {space.unknowns:,} unknowns, needs about {needed / 1e9:.3g} GB of "
            f"memory, and {available / 1e9:.3g} GB are free. Use a coarser mesh, a lower degree or "
            "more machines. A grid of boxes, as from box_mesh, needs no matrix at all."
        )
