"""The swelling of copper by a quadrupole of edges, from atoms and from three elastic models.

The atoms obey ASE's EMT potential, and the elastic constants are fitted to it. The cores differ
between the models, so compare how the swelling changes with the cell's size. Opposite edges lie on
different glide planes, where they cannot annihilate.
"""

from pathlib import Path

import numpy as np
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.optimize import LBFGS
from matplotlib import pyplot
from mpi4py import MPI

import toupin_fenicsx as tp

cube = bulk("Cu")
cube.calc = EMT()
copper = tp.Crystal.from_calculator(cube, axes=[[1, -1, 0], [1, 1, 1], [-1, -1, 2]])
b = copper.vector((0.5, -0.5, 0))
repeats = np.linalg.norm([b, copper.vector((1, 1, 1)), copper.vector((-0.5, -0.5, 1))], axis=1)
bulk_modulus, atomic_volume = copper.stiffness.matrix[:3, :3].mean(), copper.lattice_constant**3 / 4
quadratic = tp.Helmholtz(tp.Stiffness.voigt(copper.stiffness.matrix), copper.material.length)
models = {
    "linear elasticity": (quadratic, "linear"),
    "energy quadratic in E": (quadratic, "finite"),
    "third-order constants": (copper.material, "finite"),
}

widths, swelling = [], {name: [] for name in [*models, "EMT atoms"]}
for counts in ((15, 6), (20, 8), (29, 12), (39, 16)):
    sides = repeats * (*counts, 1)
    first = np.array([sides[0] / 4, 2.5 * repeats[1] / 3, 0])  # between two (111) planes
    edges = [
        tp.Dislocation.straight(point, (0, 0, 1), burgers).spread(b[0])
        for point, burgers in ((first, -b), (first + sides / 2, b))
    ]
    mesh = tp.box_mesh((0, 0, 0), sides, around=edges, size=b[0], periodic="xyz")
    area = sides[0] * sides[1]
    widths.append(area**0.5)
    missing = b[0] * sides[1] / 2  # the area of the plane of atoms that the pair takes out
    for name, (material, kinematics) in models.items():
        solution = tp.Problem(mesh, material, edges, kinematics=kinematics).solve()
        e = solution.mean_strain
        change = np.trace(e) if kinematics == "linear" else np.linalg.det(np.eye(3) + e) - 1
        swelling[name].append((change * area + missing) / 2)

    # The atoms relax in the cell of the last model. What pressure is left would swell it further.
    atoms = solution.atoms(copper)
    atoms.calc = EMT()
    LBFGS(atoms, logfile=None).run(fmax=0.003, steps=400)
    volume = atoms.get_volume() * (1 - atoms.get_stress()[:3].mean() / bulk_modulus)
    swelling["EMT atoms"].append((volume - len(atoms) * atomic_volume) / (2 * sides[2]))
    print(len(atoms), "atoms:", ", ".join(f"{k} {v[-1]:.2f}" for k, v in swelling.items()))

pyplot.figure(figsize=(5, 3.6), layout="constrained")
slopes = {name: np.polyfit(np.log(widths), values, 1)[0] for name, values in swelling.items()}
for name, values in swelling.items():
    print(f"{name}: {slopes[name]:+.2f} square angstrom for each factor e")
    pyplot.plot(widths, values, "o-", label=name)
pyplot.gca().set(xlabel="width of the cell, Å", ylabel="volume per length of line, Å²")
pyplot.legend(loc=(0.48, 0.17), fontsize="small")
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    pyplot.savefig("results/copper_quadrupole.png", dpi=130)
