"""An edge dislocation in the unit cube: its energy, its displacement and its stress.

With --main-job it stops after the first solve.
"""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/edge_dislocation")
cube, clamp = [(0, 0, 0), (1, 1, 1)], [tp.Displacement("y_min", 0.0)]
line = {"point": (0.5, 0.5, 0.5), "direction": (0, 0, 1), "cut": (0, 1, 0)}

edge = tp.Dislocation.straight(burgers=(0.01, 0, 0), **line)
mesh = tp.box_mesh(*cube, around=[edge], size=0.06 if quick else 0.02)
solution = tp.Problem(mesh, tp.Toupin(lam=1, mu=1, length=0.1), [edge], conditions=clamp).solve()
say(solution)
solution.plot("P11", warp=20, edges=True, screenshot=out / "main_job.png")
if "--main-job" in sys.argv:
    sys.exit()

# The stress for several lengths. The classical one, as in the paper, has an even mesh of degree 1.
even = tp.box_mesh(*cube, cells=(64, 64, 4 if quick else 64))
solutions = {0: tp.Problem(even, tp.Toupin(1, 1, 0), [edge], conditions=clamp, degree=1).solve()}
for length in [0.05, 0.1] if quick else [0.01, 0.02, 0.05, 0.1]:
    mesh = tp.box_mesh(*cube, around=[edge], size=0.05 if quick else length / 2)
    solutions[length] = tp.Problem(mesh, tp.Toupin(1, 1, length), [edge], conditions=clamp).solve()
for name, (start, end) in {"stress": (0.53, 1), "stress_across_cut": (0.3, 0.7)}.items():
    points = np.linspace((start, 0.52, 0.5), (end, 0.52, 0.5), 401)
    curves = {f"l = {length}": each.sample("P11", points) for length, each in solutions.items()}
    save_curves(out / name, "X1", points[:, 0], "P11", curves)
    say(f"{name}, peaks:", ", ".join(f"{np.abs(P).max():.3g} ({k})" for k, P in curves.items()))

# The displacement, with the closed form of an unbounded body prescribed on the boundary.
burgers, points = (0.008, 0, 0), np.linspace((0, 0.51, 0.5), (1, 0.51, 0.5), 400)
edge = tp.Dislocation.straight(burgers=burgers, **line)
volterra = tp.analytic.dislocation(burgers=burgers, lam=1, mu=1, length=0, **line)
smooth = tp.analytic.dislocation(burgers=burgers, lam=1, mu=1, length=0.01, **line)
graded = tp.box_mesh(*cube, around=[edge], size=0.015 if quick else 0.005)
models = {
    "linear classical": (even, 1, 0.0, "linear", volterra),
    "linear gradient": (graded, 3, 0.01, "linear", smooth),
    "finite-strain gradient": (graded, 3, 0.01, "finite", smooth),
}
u = {"formula: Volterra": volterra(points.T)[0], "formula: gradient": smooth(points.T)[0]}
for model, (mesh, degree, length, kinematics, formula) in models.items():
    options = {"conditions": [tp.Displacement("boundary", formula)], "kinematics": kinematics}
    solution = tp.Problem(mesh, tp.Toupin(1, 1, length), [edge], degree=degree, **options).solve()
    u[model], expected = solution.sample("u1", points), formula(points.T)[0]
    # The classical jump is spread over the cells at the cut.
    errors = np.abs(u[model] - expected)[np.abs(points[:, 0] - 0.5) > (0 if length else 0.05)]
    say(f"{model}: u1 is {errors.max() / np.abs(expected).max():.2%} from the linear formula")
    if not length:
        solution.plot("u1", warp=20, screenshot=out / "cube.png")
save_curves(out / "displacement", "X1", points[:, 0], "u1", u)
