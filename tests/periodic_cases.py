"""Periodic cells with values from an independent solver: Fourier series, with no mesh or images."""

import json
from pathlib import Path

import numpy as np
from cases import defect
from helpers import gap

import toupin_fenicsx as tp

CASES = json.loads(Path(__file__).with_name("periodic.json").read_text())


def material(
    kind, length=None, lam=None, mu=None, cubic=None, axes=None, third=None, gradient=None
):
    if kind == "toupin":
        return tp.Toupin(lam, mu, length)
    stiffness = tp.Stiffness.cubic(*cubic, axes=axes, third=third)
    if kind == "mindlin":
        return tp.Mindlin(stiffness, tp.GradientModuli.cubic(*gradient, axes=axes))
    return tp.Helmholtz(stiffness, length)


def problem(name, per_radius=2.0, **options):
    """With `per_radius` cells along a core's radius."""
    case = CASES[name]
    defects = [defect(**entry) for entry in case["defects"]]
    cell = tp.Cell((0, 0, 0), case["cell"], (True, True, True))
    mesh = tp.cell_mesh(cell, around=defects, size=defects[0].radius / per_radius, **options)
    ((kind, value),) = case["mean"].items()
    mean = {"stress": tp.MeanStress, "strain": tp.MeanStrain}[kind](value)
    chosen = material(**case["material"])
    return tp.Problem(mesh, chosen, defects, conditions=[mean], kinematics=case["kinematics"])


def errors(name, solution):
    """Relative errors; those of arrays are relative to the largest expected entry."""
    expected, energy = CASES[name]["expect"], solution.energy
    volume = np.linalg.det(CASES[name]["cell"])
    found = {
        "work": energy.work,
        "strain_energy": energy.strain,
        "gradient_energy": energy.gradient,
        "S": solution.sample("S", expected["points"]),
        "mean_strain": solution.mean_strain,
        "mean_stress": solution.mean_stress,
        "volume_change": (np.linalg.det(np.eye(3) + solution.mean_strain) - 1) * volume,
        "force": "force" in expected and solution.force(solution.defects[0]),
    }
    return {key: gap(value, expected[key]) for key, value in found.items() if key in expected}


if __name__ == "__main__":
    print("| Case | Unknowns | Energies | S | Mean strain or stress | Volume | Force |")
    print("| --- " * 7 + "|")
    columns = ["energy", "S", "mean", "volume", "force"]
    for name in CASES:
        solution = problem(name).solve()
        found = errors(name, solution)
        worst = [max((v for k, v in found.items() if c in k), default=None) for c in columns]
        cells = ["" if value is None else f"{100 * value:.3f} %" for value in worst]
        print(f"| `{name}` | {solution.report.unknowns:,} |", " | ".join(cells), "|")
