"""A dislocation loop that is not plane, spanned by three squares."""

import sys
from pathlib import Path

import numpy as np
from figures import save_curves, save_table, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/dislocation_loop")
a, c = 0.4, 0.6
loop = tp.Dislocation.loop(
    [(a, c, a), (a, c, c), (a, a, c), (c, a, c), (c, c, c), (c, c, a), (c, a, a), (a, a, a)],
    burgers=(0.001, 0, 0),
    cut=[
        [(a, c, a), (a, c, c), (a, a, c), (a, a, a)],
        [(a, a, a), (a, a, c), (c, a, c), (c, a, a)],
        [(c, a, a), (c, a, c), (c, c, c), (c, c, a)],
    ],
)
clamp = [tp.Displacement("y_min", 0.0)]
points = np.linspace((0.5, 0.2, 0.5), (0.5, 0.8, 0.5), 241)
lengths, curves, works = [0.05, 0.1] if quick else [0.02, 0.05, 0.1], {}, []

for length in lengths:
    size = 0.06 if quick else min(0.6 * length, 0.02)
    mesh = tp.box_mesh((0, 0, 0), (1, 1, 1), around=[loop], size=size)
    problem = tp.Problem(mesh, tp.Toupin(1, 1, length), [loop], conditions=clamp)
    solution = problem.solve()
    curves[f"l = {length}"] = stress = solution.sample("P12", points)
    works.append(solution.energy.work)
    say(f"l = {length}: largest |P12| {np.abs(stress).max():.4g}, work {works[-1]:.6g}")

    solution.plot("P12", slices="z", screenshot=out / f"slice_{length}.png")
    if not quick:
        levels, picture = [-2e-3, -6e-4, 6e-4, 2e-3], out / f"contours_{length}.png"
        solution.plot("P12", contours=levels, clim=(-2e-3, 2e-3), opacity=0.6, screenshot=picture)

problem.plot(screenshot=out / "loop.png")
save_curves(out / "stress", "X2", points[:, 1], "P12", curves)
save_table(out / "work", {"l": lengths, "work": works})
