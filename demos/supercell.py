"""How much a defect's periodic images raise its formation energy in a DFT supercell.

The defect is the crowdion in tungsten, with the dipole and the moduli of Ma and Dudarev. Their
program CALANIE gives 0.207 eV for a fixed cell of 4 x 4 x 4 cubes. Units are eV and angstrom.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from mpi4py import MPI

import toupin_fenicsx as tp

lattice_constant, radius = 3.149123, 0.8
tungsten = tp.Helmholtz(tp.Stiffness.cubic(3.555967, 1.320223, 0.980917), length=0)
dipole = 13.39074 + (53.740432 - 13.39074) * np.eye(3)


def potential(cubes: int, radius: float, condition: tp.MeanStrain | tp.MeanStress) -> float:
    """The cells at the core are the same for every size, so that the mesh's error cancels."""
    half = cubes * lattice_constant / 2
    inner = radius * np.array([0.5, 1, 1.5, 2, 2.6, 3.3, 4.2])
    outer = np.geomspace(inner[-1], half, 2 + int(2.5 * np.log(half / inner[-1])) + 1)[1:]
    planes = np.concatenate([-outer[::-1], -inner[::-1], [0], inner, outer])
    mesh = tp.grid_mesh(planes, planes, planes, periodic="xyz")
    crowdion = tp.PointDefect((0, 0, 0), dipole, radius=radius)
    problem = tp.Problem(mesh, tungsten, [crowdion], conditions=[condition], kinematics="linear")
    return problem.solve().energy.potential


sizes = np.array([3, 4, 5, 6, 8])
unbounded = potential(60, radius, tp.MeanStrain(0))
cells = {"fixed cell": tp.MeanStrain(0), "relaxed cell": tp.MeanStress(0)}
rises = {
    name: np.array([potential(n, radius, cell) for n in sizes]) - unbounded
    for name, cell in cells.items()
}

# A Gaussian core adds a part that goes as its radius squared. A second radius removes it.
wider = potential(4, 1.2, tp.MeanStrain(0)) - potential(60, 1.2, tp.MeanStrain(0))
sharp = (1.2**2 * rises["fixed cell"][1] - radius**2 * wider) / (1.2**2 - radius**2)
print(f"In a fixed cell of 4 cubes the images add {sharp:.4f} eV. CALANIE gives 0.207 eV.")

pyplot.figure(figsize=(5, 3.6), layout="constrained")
for name, rise in rises.items():
    pyplot.plot(sizes, rise, "o-", label=name)
pyplot.plot(4, 0.207, "kx", markersize=10, label="CALANIE")
pyplot.gca().set(xlabel="cubes along the cell's side", ylabel="rise of the formation energy, eV")
pyplot.legend()
if MPI.COMM_WORLD.rank == 0:
    Path("results").mkdir(exist_ok=True)
    pyplot.savefig("results/supercell.png", dpi=130)
