"""A low-angle tilt boundary of three edge dislocations, at b / l = 5.

With --quick the body is one slice of the cube, in plane strain.
"""

import sys
from pathlib import Path

import numpy as np
from figures import save_close_up, save_table, say

import toupin_fenicsx as tp

quick, out = "--quick" in sys.argv, Path("results/grain_boundary")
b, length, cores = 0.0025, 0.0005, [(0.49, 0.0), (0.51, 0.3), (0.5, 0.7)]
edges = [tp.Dislocation.straight((x, y, 0), (0, 0, 1), (b, 0, 0), cut=(0, 1, 0)) for x, y in cores]
frank = b / 0.4  # from the spacing of the two lines that lie inside the body

depth = length if quick else 1.0
rollers = [tp.Displacement(end, 0.0, components=[2]) for end in ("z_min", "z_max") if quick]
mesh = tp.box_mesh((0, 0, 0), (1, 1, depth), around=edges, size=length * (1.5 if quick else 1))

bodies, tilts, openings = {"free": [], "clamped": [tp.Displacement("y_min", 0.0)]}, [], []
for body, fixed in bodies.items():
    problem = tp.Problem(mesh, tp.Toupin(1, 1, length), edges, conditions=fixed + rollers)
    solution = problem.solve()

    # The angle between the two outer faces; in the clamped body, of their upper halves.
    y = np.linspace(0.5 if fixed else 0, 1, 41)
    left, right = (solution.sample("u1", [(x, each, depth / 2) for each in y]) for x in (0, 1))
    tilts.append(np.polyfit(y, right - left, 1)[0])

    # Two gauge lengths across the middle cut, so that the crystal's own strain cancels.
    u = solution.sample("u1", [(0.5 + x, 0.85, depth / 2) for x in (-0.006, -0.003, 0.003, 0.006)])
    openings.append((2 * (u[2] - u[1]) - (u[3] - u[0])) / b)
    say(f"{body}: the tilt is {tilts[-1] / frank:.3f} of Frank's, the opening {openings[-1]:.4f} b")
table = {"body": list(bodies), "tilt": tilts, "Frank": [frank] * 2, "opening / b": openings}
save_table(out / "tilt", table)

solution.plot("u1", warp=20, defects=False, screenshot=out / "bicrystal.png")
view = solution.plot("u1", warp=10, slices="z", edges=True, defects=False, show=False)
places = [(x, y, depth / 2) for x, y in [*cores, (0.5, 1.0)]]
for number, centre in enumerate(places + 10 * solution.sample("u", places), 1):
    save_close_up(out / f"close_up_{number}", view, centre, eye=(0, 0, 1), half_height=0.04)
