"""The energy of one edge dislocation, as the mesh is refined and as l shrinks."""

import numpy as np
from study import CENTRE, CLAMP, CUBE, PLANE_STRAIN, Study, coarse_on_purpose

import toupin_fenicsx as tp

study = Study(__file__, __doc__)
b = 0.01
edge = tp.Dislocation.straight(CENTRE, (0, 0, 1), (b, 0, 0))

# The paper's quantities: the stored energies at finite strain, with quadratic elements.
sizes = 0.08 / 2 ** np.arange(study.choose(7, quick=4))
lengths = study.choose([0.003, 0.01, 0.03, 0.1], quick=[0.003, 0.1])
energies: dict[float, list] = {length: [] for length in lengths}
with coarse_on_purpose():
    for size in sizes:
        mesh = tp.box_mesh(*CUBE, around=[edge], size=size)
        for length in lengths:
            problem = tp.Problem(
                mesh, tp.Toupin(1, 1, length), [edge], conditions=[CLAMP], degree=2
            )
            energies[length].append(problem.solve().energy)
for part in ("strain", "gradient"):
    curves = {f"l = {length}": [getattr(e, part) for e in energies[length]] for length in lengths}
    for scale in ("linear", "log"):
        study.curves(
            f"{part}_{scale}", ("b / h", b / sizes), f"{part} energy", curves, xscale=scale
        )

# The textbook's quantity: the cut's layer less the stored energy, in linear plane strain.
lengths, logarithmic = np.array(study.choose([0.04, 0.02, 0.01, 0.005], quick=[0.02, 0.01])), []
for length in lengths:
    depth = length / 3
    mesh = tp.box_mesh((0, 0, 0), (1, 1, depth), around=[edge], size=length / 3)
    held, material = [CLAMP, *PLANE_STRAIN], tp.Toupin(1, 1, length)
    problem = tp.Problem(mesh, material, [edge], conditions=held, degree=4, kinematics="linear")
    layer = 0.5 * tp.analytic.cut_energy(b, lam=1, mu=1, length=length)
    logarithmic.append(layer - problem.solve().energy.total / depth)
formula = tp.analytic.self_energy(b, 1.0, lengths, lam=1, mu=1)
curves = {
    "layer less stored energy": logarithmic,
    "formula, shifted": formula - formula[-1] + logarithmic[-1],
}
study.curves("textbook", ("l", lengths), "energy per unit length", curves, xscale="log")
study.say(f"slope in ln l over the formula's: {np.diff(logarithmic) / np.diff(formula)}")
