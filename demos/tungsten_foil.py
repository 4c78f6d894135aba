"""A prismatic loop from an OVITO file in a thin tungsten foil, and its pull to the surface.

Lengths are in angstrom and energies in eV. The foil's normal is [111].
"""

import argparse
from pathlib import Path

import numpy as np
from figures import save_close_up, save_curves, say

import toupin_fenicsx as tp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--file", default=Path(__file__).with_name("data") / "tungsten_loop.ca")
parser.add_argument("--quick", action="store_true", help="a wide core, at three depths")
flags, out = parser.parse_args(), Path("results/tungsten_foil")

tungsten = tp.crystal("W", axes=[[1, -1, 0], [1, 1, -2], [1, 1, 1]], length=2.0).material
thickness, radius = 80.0, 7.0 if flags.quick else 3.0

loop = tp.read_dislocations(flags.file)
loop = loop.moved(-loop.nodes.mean(axis=0))
say(f"{loop}, adding {loop.volume:.0f} cubic angstrom")

depths = np.array([22, 20, 18.0] if flags.quick else [40, 32, 24, 18, 14, 10.0])
energies, pulls = [], []
for depth in depths:
    core = loop.moved((0, 0, -depth)).spread(radius)
    mesh = tp.box_mesh((-100, -100, -thickness), (100, 100, 0), around=[core], size=radius * 1.3)
    solution = tp.Problem(mesh, tungsten, [core]).solve()
    energies.append(solution.energy.total)
    pulls.append(solution.force(core)[2])
    say(f"depth {depth:g}: energy {energies[-1]:.2f} eV, pull {pulls[-1]:.4f} eV per angstrom")

view = solution.plot("cauchy33", slices="x", forces=True, show=False)
save_close_up(out / "foil", view, np.array([0, 0, -depth]), eye=(1, 0.15, 0.35), half_height=45)
curves = {"force": pulls, "slope of the energy": np.gradient(energies, depths, edge_order=2)}
save_curves(out / "pull", "depth in angstrom", depths, "pull in eV per angstrom", curves)
