"""Against manufactured solutions and closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import CENTRE, CUBE, MATERIAL, TURN, WORLD, around, cube, edge, gap

import toupin_fenicsx as tp
from toupin_fenicsx import analytic

pytestmark = pytest.mark.parallel
NORMALS = {
    f"{name}_{end}": sign * normal
    for name, normal in zip("xyz", np.eye(3), strict=True)
    for end, sign in (("min", -1), ("max", 1))
}


def manufactured_error(cells, degree):
    """The L2 error for a plane wave, whose body force follows from its symbol."""
    k, amplitude, length = np.array([2.0, -1.0, 1.5]), np.array([1.0, 0.5, -0.7]), 0.3
    strain = (np.outer(amplitude, k) + np.outer(k, amplitude)) / 2
    force = (np.trace(strain) * np.eye(3) + (2 + length**2 * k @ k) * strain) @ k
    conditions = [
        tp.Displacement("boundary", lambda x: np.outer(amplitude, np.sin(k @ x))),
        tp.BodyForce(lambda x: np.outer(force, np.sin(k @ x))),
    ]
    for name, normal in NORMALS.items():
        slope = k @ normal * amplitude
        conditions.append(tp.Slope(name, lambda x, s=slope: np.outer(s, np.cos(k @ x))))
    mesh = tp.box_mesh(*CUBE, cells=cells)
    solution = tp.Problem(
        mesh,
        tp.Toupin(1.0, 1.0, length),
        conditions=conditions,
        degree=degree,
        kinematics="linear",
        petsc_options={"snes_rtol": 1e-10},
    ).solve()
    phase = ufl.dot(ufl.as_vector(k), ufl.SpatialCoordinate(mesh))
    error = solution.u - ufl.as_vector(amplitude) * ufl.sin(phase)
    return np.sqrt(WORLD.allreduce(fem.assemble_scalar(fem.form(error**2 * ufl.dx(degree=10)))))


@pytest.mark.parametrize(
    ("degree", "cells", "rate"),
    [
        pytest.param(2, 8, 2, marks=pytest.mark.long),
        (3, 4, 4),
        pytest.param(4, 4, 5, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_the_error_falls_at_the_rate_of_the_theory(degree, cells, rate):
    coarse, fine = (manufactured_error(n, degree) for n in (cells, 2 * cells))
    assert np.log2(coarse / fine) > rate - 0.25


_FAR = np.array([[0.7, 0.7, 0.5], [0.35, 0.6, 0.4], [0.3, 0.3, 0.6], [0.65, 0.4, 0.55]])


@pytest.mark.filterwarnings("ignore::toupin_fenicsx.ResolutionWarning")
@pytest.mark.parametrize("length", [0.0, pytest.param(0.04, marks=pytest.mark.long)])
@pytest.mark.parametrize("kind", ["point", "edge", "screw", "climb"])
@pytest.mark.slow
def test_defects_converge_to_their_closed_forms(kind, length):
    moduli = {"lam": 2.0, "mu": 1.0, "length": length}
    if kind == "point":
        dipole = [[1, 0.5, 0], [0.2, 2, 0], [0, 0, -1]]
        defect, exact = (
            tp.PointDefect(CENTRE, dipole),
            analytic.point_defect(CENTRE, dipole, **moduli),
        )
    else:
        line = CENTRE, (0, 0, 1), {"edge": (1, 0, 0), "screw": (0, 0, 1), "climb": (0, 1, 0)}[kind]
        defect = tp.Dislocation.straight(*line, cut=(0, 1, 0))
        exact = analytic.dislocation(*line, cut=(0, 1, 0), **moduli)
    held, errors = [tp.Displacement("boundary", exact)], []
    # The unbounded body's field has a moment on the faces, which is not nothing if l > 0.
    for name, normal in NORMALS.items() if length else ():
        step = 1e-6 * normal[:, None]
        held.append(tp.Slope(name, lambda x, d=step: (exact(x + d) - exact(x - d)) / 2e-6))
    for size, growth in ((0.08, 1.8), (0.03, 1.3)):
        mesh = tp.box_mesh(*CUBE, around=[defect], size=size, growth=growth)
        material = tp.Toupin(**moduli)
        problem = tp.Problem(mesh, material, [defect], conditions=held, kinematics="linear")
        errors.append(gap(problem.solve().sample("u", _FAR), exact(_FAR.T).T))
    assert errors[1] < errors[0] / 2
    assert errors[1] < (0.002 if length else 0.02)


def test_closed_forms_turn_with_their_defect_and_jump_by_b():
    moduli, b, x = {"lam": 1.0, "mu": 2.0}, np.array([0.3, 0.1, -0.2]), _FAR.T
    for length in (0.0, 0.1):
        plain = analytic.dislocation(CENTRE, (0, 0, 1), b, cut=(0, 1, 0), length=length, **moduli)
        turned = analytic.dislocation(
            TURN @ CENTRE, TURN[:, 2], TURN @ b, cut=TURN[:, 1], length=length, **moduli
        )
        assert gap(turned(TURN @ x), TURN @ plain(x)) < 1e-12
        jump = plain([0.5 + 1e-9, 0.9, 0]) - plain([0.5 - 1e-9, 0.9, 0])
        assert jump == pytest.approx(b * (length == 0), abs=1e-7)


def test_the_isotropic_point_defect_has_its_simple_form():
    r = np.array([1e-4, 0.03, 0.4])
    s = r / (0.1 / np.sqrt(3))
    u = analytic.point_defect((0, 0, 0), 2.0, lam=1, mu=1, length=0.1)(np.outer([1, 0, 0], r))
    assert u[0] == pytest.approx(2 * (1 - (1 + s) * np.exp(-s)) / (12 * np.pi * r**2), rel=1e-8)


def slab(ratio, **options):
    """A whole plane of edge dipoles with b / l = `ratio`, between rollers."""
    b, plane = 0.1 * ratio, [(0, -1, -1), (0, 1, -1), (0, 1, 1), (0, -1, 1)]
    sheet = tp.DipoleSurface(plane, b * np.diag([3.0, 1.0, 1.0]))
    mesh = tp.box_mesh((-1, 0, 0), (1, 0.01, 0.01), around=[sheet], size=0.002)
    rollers = [tp.Displacement("boundary", 0.0, components=[1, 2])]
    return tp.Problem(mesh, MATERIAL, [sheet], conditions=rollers, **options).solve()


@pytest.mark.parametrize(
    ("ratio", "opening"), [(0.1, 0.910449), (1, 0.604351), (5, 0.342124), (-0.1, 1.141743)]
)
@pytest.mark.slow
def test_a_slab_opens_by_the_known_share_of_b(ratio, opening):
    left, right = slab(ratio).sample("u1", [[-1, 0, 0], [1, 0, 0]])
    assert (right - left) / (0.1 * ratio) == pytest.approx(opening, rel=1e-4)


def test_a_cut_stores_the_energy_of_its_layer():
    expected = analytic.cut_energy(0.01, lam=1, mu=1, length=0.1) * 0.01**2
    assert slab(0.1, kinematics="linear").energy.total == pytest.approx(expected, rel=1e-4)


@pytest.mark.long
def test_a_cut_that_closes_too_far_has_no_solution():
    with pytest.raises(tp.ConvergenceError, match="extra half plane"):
        slab(-0.25)


@pytest.mark.parametrize("radius", [0.0, 3.0])
def test_an_interstitial_swells_a_free_cube_by_its_relaxation_volume(radius):
    molybdenum = tp.Stiffness.cubic(*np.array([469.07, 157.72, 99.71]) / 160.21766)  # eV / A^3
    dipole = [[38.614, 6.675, 4.631], [6.675, 38.614, 4.631], [4.631, 4.631, 43.538]]
    defect = tp.PointDefect((20, 21, 19), dipole, radius=radius)
    mesh = tp.box_mesh((0, 0, 0), (40, 40, 40), cells=6)
    solution = tp.Problem(
        mesh, tp.Helmholtz(molybdenum, 3.16), [defect], kinematics="linear"
    ).solve()
    swelling = fem.assemble_scalar(fem.form(ufl.div(solution.u) * ufl.dx))
    assert WORLD.allreduce(swelling) == pytest.approx(24.66, abs=0.01)


@pytest.mark.slow
def test_a_tilted_cut_through_cells_converges_to_the_cut_on_facets():
    """In a linear Helmholtz body, the stress away from the cut does not depend on the cut."""
    material = tp.Helmholtz(tp.Stiffness.isotropic(1, 1), 0.05)
    points = [[0.6, 0.2, 0.5], [0.25, 0.3, 0.4]]
    stresses = [
        around([edge(cut=cut)], 0.05, material, [], kinematics="linear").solve().sample("S", points)
        for cut in ((0, 1, 0), (0.2, 1, 0))
    ]
    assert gap(*stresses) < 0.02


@pytest.mark.parametrize(("kind", "degree"), [("grid", 1), ("tetrahedra", 1), ("distorted", 2)])
def test_uniform_tension_of_a_classical_body_is_exact(kind, degree):
    loads = [tp.Traction("y_max", (0, 0.3, 0)), tp.Traction("y_min", -0.3, components=1)]
    solution = tp.Problem(cube(kind), tp.Toupin(1, 1, 0), conditions=loads, degree=degree).solve()
    (stretch,) = [root.real for root in np.roots([1.25, 0, -1.25, -0.3]) if root.real > 1]
    assert solution.sample("F22", _FAR) == pytest.approx(stretch, rel=1e-6)
    assert gap(solution.sample("P", CENTRE), np.diag([0, 0.3, 0])) < 1e-5
    assert solution.energy.gradient == 0
