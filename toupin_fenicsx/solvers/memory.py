"""How much memory there is, and how much a factorisation will take."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from ..parallel import Comm

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes(comm: Comm) -> float:
    """The free memory of all the machines that the ranks run on, within a container's limit."""
    free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        free = 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    for limit in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()))
    return float(sum(dict(comm.allgather((MPI.Get_processor_name(), free))).values()))


def refuse_beyond(comm: Comm, needed: float, unknowns: int) -> None:
    available = available_bytes(comm)
    if needed > available:
        raise ValueError(
            f"Factoring {unknowns:,} unknowns needs about {needed / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB are free. Use a coarser mesh, a lower degree or more "
            "machines. A grid of boxes, as from box_mesh, needs no factorisation."
        )
