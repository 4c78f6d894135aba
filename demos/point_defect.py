"""An interstitial in the unit cube, with its closed form on the boundary."""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, save_table, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/point_defect")
cube, centre, dipole = [(0, 0, 0), (1, 1, 1)], (0.5, 0.5, 0.5), 1e-6
interstitial = tp.PointDefect(centre, dipole)


def exact(length):
    return tp.analytic.point_defect(centre, dipole, lam=1, mu=1, length=length)


def solve(mesh, length, defect=interstitial, **options):
    fixed = [tp.Displacement("boundary", exact(length))]
    return tp.Problem(mesh, tp.Toupin(1, 1, length), [defect], conditions=fixed, **options).solve()


def error(solution, length, points):
    expected = exact(length)(points.T)[0]
    return np.abs(solution.sample("u1", points) - expected).max() / np.abs(expected).max()


# Classical elasticity on even meshes of degree 1, as in the paper. It converges as h^2.
counts, errors = np.array([32, 64] if quick else [32, 64, 128]), []
for count in counts:
    classical = solve(tp.box_mesh(*cube, cells=count), 0, degree=1, kinematics="linear")
    errors.append(error(classical, 0, np.linspace((0.75, 0.5, 0.5), (1, 0.5, 0.5), 3)))
save_table(out / "classical_error", {"h": 1 / counts, "error in u1": errors})

# Finite strain, with and without a gradient length.
finite = {0: solve(tp.box_mesh(*cube, cells=32 if quick else 64), 0, degree=1)}
for length in [0.05, 0.1] if quick else [0.02, 0.05, 0.1]:
    size = 0.05 if quick else min(length / 2, 0.02)
    finite[length] = solve(tp.box_mesh(*cube, around=[interstitial], size=size), length)
finite[0.1].plot("u", warp=2e6, edges=True, screenshot=out / "cube.png")

views = {"outside_core": (0.55, 0.05, None), "through_core": (0.0, 0.1, (-2e-5, 2e-5))}
for name, (start, length, limits) in views.items():
    points = np.linspace((start, 0.5, 0.5), (1, 0.5, 0.5), 200)
    curves = {
        "formula: classical": exact(0)(points.T)[0],
        "formula: gradient": exact(length)(points.T)[0],
        "linear classical": classical.sample("u1", points),
        "finite-strain gradient": finite[length].sample("u1", points),
    }
    save_curves(out / name, "X1", points[:, 0], "u1", curves, ylim=limits)
    far = points[np.abs(points[:, 0] - 0.5) > 0.15]
    say(f"l = {length}: beyond 0.15, u1 is {error(finite[length], length, far):.2%} off")
say(f"The linear classical u1 is {error(classical, 0, far):.2%} off there.")

points = np.linspace((0.4, 0.4, 0.4), (0.6, 0.6, 0.6), 201)
curves = {f"l = {length}": each.sample("trP", points) for length, each in finite.items()}
save_curves(out / "stress", "X1 = X2 = X3", points[:, 0], "tr P", curves, ylim=(-0.01, 0.08))

# The gradient theory does not remove a sharp dipole's singularity. A Gaussian core does.
sizes, peaks = [0.06, 0.03] if quick else [0.04, 0.02, 0.01, 0.005], {}
for label, radius in {"sharp": 0, "Gaussian, radius 0.04": 0.04}.items():
    defect = tp.PointDefect(centre, dipole, radius=radius)
    meshes = (tp.box_mesh(*cube, around=[defect], size=size) for size in sizes)
    solutions = (solve(mesh, 0.1, defect, kinematics="linear") for mesh in meshes)
    peaks[label] = [solution.sample("trP", centre) for solution in solutions]
    say(f"{label}: tr P at the core is {np.round(peaks[label], 5)}")
ylabel = "tr P at the core; linear, l = 0.1"
save_curves(out / "core", "h", sizes, ylabel, peaks, xscale="log", yscale="log")
