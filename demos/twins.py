"""Martensitic twins from a cubic-to-tetragonal energy, and a dislocation that nucleates a variant.

The energy is a Landau polynomial in the two deviatoric strains, as in Barsch and Krumhansl (1984).
The cell keeps its cubic shape on average, so that no single variant can fill it.
"""

import numpy as np
import ufl

import toupin_fenicsx as tp

# isort: split
from dolfinx import fem  # after the package, which loads MPI for it

mesh = tp.box_mesh((0, 0, 0), (1, 1, 1), cells=(24, 24, 4), periodic="xyz")
tetragonality, length = 0.02, 0.025
warmth = fem.Constant(mesh, -1.0)  # below zero the cubic phase is unstable


def martensite(E, grad_E):
    e2 = (E[0, 0] - E[1, 1]) / 2**0.5 / tetragonality
    e3 = (2 * E[2, 2] - E[0, 0] - E[1, 1]) / 6**0.5 / tetragonality
    size = e2**2 + e3**2
    wells = warmth * size - 2 * e3 * (e3**2 - 3 * e2**2) + (3 - warmth) / 2 * size**2
    stiff = ufl.tr(E) ** 2 + 2 * (E[0, 1] ** 2 + E[0, 2] ** 2 + E[1, 2] ** 2)
    return tetragonality**2 * wells / 20 + stiff + length**2 / 2 * ufl.inner(grad_E, grad_E)


def ripple(x):
    """A shear on (110) planes, with a weaker one across it."""
    one, other = np.sin(4 * np.pi * (x[0] + x[1])), 0.3 * np.sin(2 * np.pi * (x[1] + x[2]))
    return 5e-4 * np.array([one, other - one, -other])


fixed = [tp.MeanStrain(tetragonality / 6**0.5 * np.diag([0.5, 0.5, -1]))]
problem = tp.Problem(mesh, tp.Material(martensite), conditions=fixed, degree=2)
twins = problem.solve(start=ripple, stable=True)
print(twins)
twins.plot("E11", screenshot="results/twins.png")

# Warmer, the cubic phase is metastable, and stays until a dislocation's stress tips it over.
warmth.value = 0.15
edges = [
    tp.Dislocation.straight((at, at, 0), (0, 0, 1), (b, 0, 0)).spread(0.05)
    for at, b in ((0.25, 0.008), (0.75, -0.008))
]
nucleus = problem.replace(defects=edges, conditions=[]).solve(start=lambda x: 0 * x)
print(nucleus)
nucleus.plot("E11", screenshot="results/twins_at_dislocations.png")
