"""Problems with values from an independent solver: smooth quartic splines on graded grids."""

import json
from pathlib import Path

from helpers import gap

import toupin_fenicsx as tp

CASES = json.loads(Path(__file__).with_name("references.json").read_text())
_CONDITIONS = {
    "displacement": tp.Displacement,
    "slope": tp.Slope,
    "traction": tp.Traction,
    "moment": tp.Moment,
    "line_force": tp.LineForce,
}


def material(kind, length, lam=None, mu=None, cubic=None, axes=None):
    if kind == "toupin":
        return tp.Toupin(lam, mu, length)
    return tp.Helmholtz(tp.Stiffness.cubic(*cubic, axes=axes), length)


def defect(kind, spread=None, **arguments):
    make = tp.PointDefect if kind == "point" else getattr(tp.Dislocation, kind)
    return make(**arguments).spread(spread) if spread else make(**arguments)


def condition(kind, where=None, value=0.0):
    return tp.BodyForce(value) if kind == "body_force" else _CONDITIONS[kind](where, value)


def problem(name, size=None, mesh=None, **options):
    case = CASES[name]
    defects = [defect(**entry) for entry in case["defects"]]
    return tp.Problem(
        mesh or tp.box_mesh(*case["box"], around=defects, size=size),
        material(**case["material"]),
        defects=defects,
        conditions=[condition(**entry) for entry in case["conditions"]],
        kinematics=case["kinematics"],
        **options,
    )


def errors(name, solution):
    """Relative errors; those of fields are relative to the largest expected entry."""
    expected, energy = CASES[name]["expect"], solution.energy
    found = {
        "work": energy.work,
        "strain_energy": energy.strain,
        "gradient_energy": energy.gradient,
    }
    found |= {
        key: solution.sample(key, expected["points"]) for key in ("u", "S") if key in expected
    }
    return {key: gap(value, expected[key]) for key, value in found.items() if key in expected}


if __name__ == "__main__":
    print("| Case | `size` | Unknowns | Work | Strain energy | Gradient energy | u or S |")
    print("| --- " * 7 + "|")
    sizes = {"all_loads": 0.125, "spread_edge": 0.025, "spread_loop": 0.03}
    for name in CASES:
        solution = problem(name, sizes.get(name, 0.02)).solve()
        found = {key: f"{100 * value:.2f} %" for key, value in errors(name, solution).items()}
        cells = [found.pop("work", ""), *found.values()]
        print(f"| `{name}` | {sizes.get(name, 0.02)} | {solution.report.unknowns:,} |", end=" ")
        print(" | ".join(cells), "|")
