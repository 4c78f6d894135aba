"""An interstitial in the unit cube, with its closed form on the boundary."""

import numpy as np
from study import CENTRE, CUBE, Study, relative_error

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
D = 1e-6


def exact(length: float) -> tp.analytic.Field:
    return tp.analytic.point_defect(CENTRE, D, lam=1, mu=1, length=length)


def solve(
    length: float, size: float = 0, radius: float = 0, cells: int = 64, **options: str
) -> tp.Solution:
    defect = tp.PointDefect(CENTRE, D, radius=radius)
    if length:
        size = size or min(length / 2, 0.02) * study.choose(1, quick=2.5)
        mesh, degree = tp.box_mesh(*CUBE, around=[defect], size=size), 3
    else:  # even and of degree 1, as in the paper
        mesh, degree = tp.box_mesh(*CUBE, cells=cells), 1
    material, held = tp.Toupin(1, 1, length), [tp.Displacement("boundary", exact(length))]
    return tp.Problem(mesh, material, [defect], conditions=held, degree=degree, **options).solve()


# The classical field converges as h^2, slowly enough to be worth showing.
counts, points = (
    study.choose([32, 64, 128], quick=[32, 64]),
    np.linspace(CENTRE, (1, 0.5, 0.5), 5)[2:],
)
errors = []
for cells in counts:
    classical = solve(0, cells=cells, kinematics="linear")
    errors.append(relative_error(classical.sample("u1", points), exact(0)(points.T)[0]))
study.table("classical_error", {"h": 1 / np.array(counts), "error in u1": errors})

gradient = {length: solve(length) for length in study.choose([0.02, 0.05, 0.1], quick=[0.05, 0.1])}
gradient[0.1].plot("u", warp=2e6, edges=True, screenshot=study.path("cube.png"))

for figure, start, length in (("outside_core", 0.55, 0.05), ("through_core", 0.0, 0.1)):
    points = np.linspace((start, 0.5, 0.5), (1, 0.5, 0.5), 200)
    curves = {
        "formula: classical": exact(0)(points.T)[0],
        "formula: gradient": exact(length)(points.T)[0],
        "linear classical": classical.sample("u1", points),
        "finite-strain gradient": gradient[length].sample("u1", points),
    }
    limits = None if start else (-2e-5, 2e-5)
    study.curves(figure, ("X1", points[:, 0]), "u1", curves, ylim=limits)
    far = np.abs(points[:, 0] - 0.5) > 0.15
    formulas, found = np.array(list(curves.values()))[:, far].reshape(2, 2, -1)
    shown = [f"{relative_error(*pair):.2%}" for pair in zip(found, formulas, strict=True)]
    study.say(f"u1 beyond 0.15 from the core, classical and l = {length}: errors {shown}")

points = np.linspace((0.4, 0.4, 0.4), (0.6, 0.6, 0.6), 201)
curves = {
    f"l = {length}": each.sample("trP", points)
    for length, each in ({0: solve(0, cells=study.choose(64, quick=32))} | gradient).items()
}
study.curves("stress", ("X1 = X2 = X3", points[:, 0]), "tr P", curves, ylim=(-0.01, 0.08))

# The gradient theory does not remove a sharp dipole's singularity. A Gaussian core does.
sizes = study.choose([0.04, 0.02, 0.01, 0.005], quick=[0.06, 0.03])
curves = {
    label: [solve(0.1, size, radius, kinematics="linear").sample("trP", CENTRE) for size in sizes]
    for label, radius in (("sharp", 0), ("Gaussian, radius 0.04", 0.04))
}
study.curves(
    "core", ("h", sizes), "tr P at the core; linear, l = 0.1", curves, xscale="log", yscale="log"
)
study.say(
    "tr P at the core:", {label: np.round(values, 5).tolist() for label, values in curves.items()}
)
