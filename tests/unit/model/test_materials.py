import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import CENTRE, CLAMP, MATERIAL, POINTS, SOFT_CORE, TURN, around, cube, edge, gap

import toupin_fenicsx as tp

pytestmark = pytest.mark.parallel


def test_a_cubic_crystal_has_the_textbook_moduli_along_its_axes():
    C = tp.Stiffness.cubic(168.3, 121.2, 75.7, axes=[[1, -1, 0], [1, 1, 1], [-1, -1, 2]]).matrix
    assert C[0, 0] == pytest.approx((168.3 + 121.2) / 2 + 75.7)
    assert C[1, 1] == pytest.approx((168.3 + 2 * 121.2 + 4 * 75.7) / 3)
    isotropic = tp.Stiffness.cubic(4, 2, 1, axes=TURN).matrix
    assert gap(isotropic, tp.Stiffness.voigt(tp.Stiffness.isotropic(2, 1).matrix).matrix) < 1e-14


def test_a_users_energy_gives_what_the_built_in_one_does():
    def energy(E, grad_E):
        A, B, C = ufl.indices(3)
        return ufl.tr(E) ** 2 / 2 + ufl.tr(E * E) + 0.005 * grad_E[A, B, C] * grad_E[B, A, C]

    own, built_in = (around([edge()], 0.1, m).solve() for m in (tp.Material(energy), MATERIAL))
    assert own.energy.gradient == pytest.approx(built_in.energy.gradient, rel=1e-9)
    assert gap(own.sample("B", POINTS), built_in.sample("B", POINTS)) < 1e-8


def test_a_neo_hookean_body_has_its_closed_form_stress():
    def energy(E, grad_E):
        log_J = ufl.ln(ufl.det(ufl.Identity(3) + 2 * E)) / 2
        return ufl.tr(E) - log_J + log_J**2 + 0.005 * ufl.inner(grad_E, grad_E)

    F = np.array([[1.3, 0.2, 0], [0, 0.8, 0.1], [0.1, 0, 1.1]])
    held = [tp.Displacement("boundary", lambda x: F @ x - x)]
    solution = tp.Problem(cube("grid"), tp.Material(energy), conditions=held, degree=2).solve()
    J, inverse = np.linalg.det(F), np.linalg.inv(F)
    P = F + (2 * np.log(J) - 1) * inverse.T
    expected = {
        "F": F,
        "E": (F.T @ F - np.eye(3)) / 2,
        "P": P,
        "S": inverse @ P,
        "cauchy": P @ F.T / J,
    }
    for name, value in expected.items():
        assert gap(solution.sample(name, POINTS[3]), value) < 1e-5, name
    assert solution.sample("W", CENTRE) == pytest.approx(solution.energy.total, rel=1e-5)


def test_p_and_b_are_the_derivatives_of_w():
    solution = tp.Problem(cube("grid", 2), SOFT_CORE, [edge(0.3)], conditions=[CLAMP]).solve()
    point, step = np.array([0.3, 0.7, 0.2]), 1e-5 * np.eye(3)
    F = solution.sample("F", point)
    G = (
        np.moveaxis(solution.sample("F", point + step) - solution.sample("F", point - step), 0, 2)
        / 2e-5
    )

    def W(F, G):
        E, half = (F.T @ F - np.eye(3)) / 2, np.einsum("iA,iBC->ABC", F, G)
        return (
            np.trace(E) ** 2 / 2 + np.sum(E * E) + 0.02 * np.sum((half + half.swapaxes(0, 1)) ** 2)
        )

    P = [W(F + 1e-30j * d, G).imag * 1e30 for d in np.eye(9).reshape(9, 3, 3)]
    B = [W(F, G + 1e-30j * d).imag * 1e30 for d in np.eye(27).reshape(27, 3, 3, 3)]
    assert solution.sample("W", point) == pytest.approx(W(F, G), rel=1e-7)
    assert gap(solution.sample("P", point).ravel(), P) < 1e-7
    assert gap(solution.sample("B", point).ravel(), B) < 1e-7
    parts = [solution.sample(name, point) for name in ("P12", "trP", "B312")]
    assert parts == pytest.approx([P[1], sum(P[::4]), B[19]], rel=1e-6)


def test_a_defect_takes_the_moduli_of_its_own_place():
    mesh = cube("grid", 4)
    mu = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    mu.interpolate(lambda x: np.where(x[0] < 0.5, 1.0, 3.0))
    material = tp.Material(lambda E, _: mu * (ufl.tr(E) ** 2 / 2 + ufl.inner(E, E)))
    by_volume = tp.PointDefect((0.8, 0.4, 0.6), relaxation_volume=1e-4)
    by_dipole = tp.PointDefect((0.8, 0.4, 0.6), dipole=5e-4)
    first, second = (
        tp.Problem(mesh, material, [d], degree=2).solve() for d in (by_volume, by_dipole)
    )
    assert first.energy.work == pytest.approx(second.energy.work, rel=1e-10)
