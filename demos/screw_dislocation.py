"""A screw dislocation in the unit cube: its displacement and its stress."""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/screw_dislocation")
cube, centre, along, up = [(0, 0, 0), (1, 1, 1)], (0.5, 0.5, 0.5), np.array([0, 0, 1]), (0, 1, 0)
even = tp.box_mesh(*cube, cells=(64, 64, 4 if quick else 64))


def solve(b, length, fixed, size, kinematics="finite"):
    """Without a gradient length the mesh is even and of degree 1, as in the paper."""
    screw = tp.Dislocation.straight(centre, along, b * along, cut=up)
    mesh, degree = (tp.box_mesh(*cube, around=[screw], size=size), 3) if length else (even, 1)
    options = {"conditions": [fixed], "degree": degree, "kinematics": kinematics}
    return tp.Problem(mesh, tp.Toupin(1, 1, length), [screw], **options).solve()


# The displacement, with the closed form of an unbounded body prescribed on the boundary.
b, size, u = 0.008, 0.015 if quick else 0.005, {}
points = np.linspace((0, 0.51, 0.5), (1, 0.51, 0.5), 400)
for theory, author, length in [("classical", "Volterra", 0.0), ("gradient", "gradient", 0.01)]:
    formula = tp.analytic.dislocation(centre, along, b * along, cut=up, lam=1, mu=1, length=length)
    fixed = tp.Displacement("boundary", formula)
    solution = solve(b, length, fixed, size, kinematics="linear")
    expected = u[f"formula: {author}"] = formula(points.T)[2]
    found = u[f"linear {theory}"] = solution.sample("u3", points)
    # The classical jump is spread over the cells at the cut.
    errors = np.abs(found - expected)[np.abs(points[:, 0] - 0.5) > (0 if length else 0.05)]
    say(f"linear {theory}: u3 is {errors.max() / np.abs(expected).max():.2%} from the closed form")
    if not length:
        solution.plot("u3", warp=20, screenshot=out / "cube.png")
u["finite-strain gradient"] = solve(b, length, fixed, size).sample("u3", points)
save_curves(out / "displacement", "X1", points[:, 0], "u3", u)

# The stress at finite strain, with one face clamped.
points, stresses = np.linspace((0, 0.5, 0.5), (1, 0.5, 0.5), 401), {}
for length in [0, 0.05, 0.1] if quick else [0, 0.01, 0.02, 0.05, 0.1]:
    try:
        solution = solve(0.01, length, tp.Displacement("y_min", 0.0), 0.05 if quick else length / 2)
    except tp.ConvergenceError as error:  # the layer on the cut folds where b reaches l
        say(f"l = {length}: no solution beyond {error.load_factor:.0%} of the Burgers vector")
        continue
    stresses[f"l = {length}"] = stress = solution.sample("P23", points)
    say(f"l = {length}: the peak of P23 is {np.abs(stress).max():.3g}")
save_curves(out / "stress", "X1", points[:, 0], "P23", stresses)
