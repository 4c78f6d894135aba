import matplotlib
import pytest
from helpers import shared_folder
from hypothesis import HealthCheck, settings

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
    with shared_folder() as path:
        yield path
