"""Each check of `make soak` on one fixed seed, kept to a few kernels."""

import pytest

from .checks import CHECKS, run

QUICK = "changed_network", "changed_mesh", "flipped_bits", "fault_between_partials", "choice_of_cut"


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.long) for name in CHECKS],
)
def test_a_random_problem(name):
    outcome, message = run(name, seed=1, lean=True)
    assert outcome != "failed", message


@pytest.mark.long
def test_a_mirror_keeps_the_force_on_a_loop_beside_a_clamp():
    assert run("half_with_a_mirror", seed=800418688) == ("held", "")
