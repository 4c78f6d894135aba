"""A low-angle tilt boundary of three edge dislocations, at b / l = 5."""

from bicrystal import CORES, FRANK, LENGTH, B, edges, tilt
from study import CLAMP, PLANE_STRAIN, Study

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
lines, material = edges(), tp.Toupin(1, 1, LENGTH)
# --quick takes one slice of the cube, in plane strain.
depth, rollers = study.choose((1.0, []), quick=(LENGTH, PLANE_STRAIN))
mesh = tp.box_mesh((0, 0, 0), (1, 1, depth), around=lines, size=LENGTH * study.choose(1, quick=1.5))

columns: dict[str, list] = {"body": [], "tilt": [], "Frank": [], "opening / b": []}
for body, held in (("free", rollers), ("clamped", [CLAMP, *rollers])):
    solution = tp.Problem(mesh, material, lines, conditions=held).solve()
    angle = tilt(solution, side=1.0, z=depth / 2, start=0.5 if body == "clamped" else 0.0)
    # Two gauge lengths across the middle cut, so that the crystal's own strain cancels.
    u = solution.sample("u1", [(0.5 + x, 0.85, depth / 2) for x in (-0.006, -0.003, 0.003, 0.006)])
    opening = (2 * (u[2] - u[1]) - (u[3] - u[0])) / B
    for column, value in zip(columns.values(), (body, angle, FRANK, opening), strict=True):
        column.append(value)
    study.say(f"{body}: tilt {angle:.3e}, {angle / FRANK:.3f} of Frank's; opening {opening:.4f} b")
study.table("tilt", columns)

solution.plot("u1", warp=20, defects=False, screenshot=study.path("bicrystal.png"))
view = solution.plot("u1", warp=10, slices="z", edges=True, defects=False, show=False)
places = [(x, y, depth / 2) for x, y in [*CORES, (0.5, 1.0)]]
for number, centre in enumerate(places + 10 * solution.sample("u", places), 1):
    study.close_up(f"close_up_{number}", view, centre, eye=(0, 0, 1), half_height=0.04)
