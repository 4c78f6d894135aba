"""A Lomer junction forms in a thin film: ExaDiS moves and joins the lines, with our forces.

ExaDiS knows no free faces, and this package forms no junctions. Lengths are in Burgers vectors.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import toupin_fenicsx as tp

try:
    import pyexadis
    import pyexadis_base as exadis
    from pyexadis_utils import insert_frank_read_src
except ImportError:
    sys.exit(
        "This demo needs ExaDiS. Build it from github.com/LLNL/exadis, and put its folder "
        "python/ on PYTHONPATH."
    )

LENGTH, STEPS, MU, NU = 1000.0, 800, 54.6e9, 0.324  # copper, in pascals
NORMALS = np.array([(1.0, 1, -1), (1, 1, 1)]) / 3**0.5
BURGERS = np.array([(0.0, 1, 1), (1, 0, -1)]) / 2**0.5
ALONG = np.cross(*NORMALS) / np.linalg.norm(np.cross(*NORMALS))


def two_pinned_lines():
    """They cross at 30 degrees to the line that their glide planes have in common."""
    cell = pyexadis.Cell(h=8 * LENGTH * np.eye(3), origin=[-4 * LENGTH] * 3, is_periodic=[0, 0, 0])
    nodes, segments = [], []
    for b, normal, side in zip(BURGERS, NORMALS, (1, -1), strict=True):
        direction = np.cos(np.pi / 6) * ALONG + np.sin(np.pi / 6) * np.cross(ALONG, normal)
        centre = side * 0.01 * LENGTH * np.array([1, 1, 0])
        nodes, segments = insert_frank_read_src(
            cell, nodes, segments, b, normal, LENGTH, centre, linedir=direction
        )
    return exadis.DisNetManager(exadis.ExaDisNet(cell, nodes, segments))


def relaxed(force_of):
    """The segments after some steps, and which of them are the junction."""
    state = {"crystal": "fcc", "burgmag": 2.55e-10, "mu": MU, "nu": NU, "a": 6.0, "rtol": 5.0}
    state |= {"maxseg": 0.1 * LENGTH, "minseg": 0.02 * LENGTH, "nextdt": 1e-12, "maxdt": 1e-10}
    network, force = two_pinned_lines(), force_of(state)
    mobility = exadis.MobilityLaw(state, "FCC_0", Medge=64103.0, Mscrew=64103.0, vmax=4000.0)
    modules = {"force": force, "mobility": mobility}
    exadis.SimulateNetwork(
        state,
        calforce=force,
        mobility=mobility,
        timeint=exadis.TimeIntegration(state, "Trapezoid", **modules),
        collision=exadis.Collision(state, "Proximity"),
        topology=exadis.Topology(state, "TopologySerial", **modules),
        remesh=exadis.Remesh(state, "LengthBased"),
        max_step=STEPS,
        loading_mode="stress",
    ).run(network, state)
    data = network.export_data()
    is_new = np.abs(data["segs"]["burgers"] @ BURGERS.T).max(axis=1) < 0.9
    return data["nodes"]["positions"][data["segs"]["nodeids"]], is_new


def in_a_body(thickness):
    wide = heights = [-4000, -1500, -600, -300, 0, 300, 600, 1500, 4000]
    if thickness:  # a film must be some five cells thick
        wide = [-4000, -1600, -800, *range(-500, 501, 100), 800, 1600, 4000]
        heights = np.linspace(-thickness / 2, thickness / 2, 6)
    material = tp.Toupin(2 * MU * NU / (1 - 2 * NU), MU, 0.0)
    body = tp.Problem(tp.grid_mesh(wide, wide, heights), material, degree=2, kinematics="linear")
    return lambda state: tp.OpenDiSForce(body, state)


pyexadis.initialize()
runs = {
    "ExaDiS alone": lambda state: exadis.CalForce(state, "CUTOFF_MODEL", cutoff=4 * LENGTH),
    "a large body": in_a_body(None),
    "a film of 440": in_a_body(440.0),
}
axes, lengths = pyplot.subplots(figsize=(6, 3.4), layout="constrained")[1], {}
for (name, force_of), style in zip(runs.items(), ("k-", "C0--", "C3-"), strict=True):
    ends, is_junction = relaxed(force_of)
    lengths[name] = np.linalg.norm(np.diff(ends[is_junction], axis=1), axis=2).sum()
    drawn = axes.plot((ends @ ALONG).T, ends[:, :, 2].T, style, linewidth=1.2)
    drawn[0].set_label(f"{name}: junction of {lengths[name]:.0f}")
    print(f"{name}: the junction is {lengths[name]:.1f} long")
for height in (-220, 220):
    axes.axhline(height, color="C3", linewidth=0.5)
axes.set(xlabel="along the junction, in b", ylabel="height in the film, in b", aspect="equal")
axes.legend(loc="upper center", fontsize="small")
Path("results").mkdir(exist_ok=True)
axes.figure.savefig("results/junction_in_a_film.png", dpi=120)
pyexadis.finalize()
