import shutil
import tempfile
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from mpi4py import MPI

matplotlib.use("agg")
# Every rank must draw the same examples, in the same order.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def folder():
    """A temporary folder that all ranks share."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)
