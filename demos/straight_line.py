"""The two comparisons that the paper makes for the edge and again for the screw."""

import numpy as np
from study import CENTRE, CLAMP, CUBE, Study, relative_error

import toupin_fenicsx as tp


def along_x3(burgers: np.ndarray) -> tp.Dislocation:
    return tp.Dislocation.straight(CENTRE, (0, 0, 1), burgers, cut=(0, 1, 0))


def compare_with_volterra(study: Study, axis: int) -> None:
    """b = 0.008 along `axis`, with closed forms on the boundary."""
    burgers, name, length = 0.008 * np.eye(3)[axis], f"u{axis + 1}", 0.01
    line, points = along_x3(burgers), np.linspace((0, 0.51, 0.5), (1, 0.51, 0.5), 400)

    def solve(mesh: object, length: float, **options: object) -> tuple[tp.Solution, np.ndarray]:
        exact = tp.analytic.dislocation(
            CENTRE, (0, 0, 1), burgers, cut=(0, 1, 0), lam=1, mu=1, length=length
        )
        held = [tp.Displacement("boundary", exact)]
        problem = tp.Problem(mesh, tp.Toupin(1, 1, length), [line], conditions=held, **options)
        return problem.solve(), exact(points.T)[axis]

    even = tp.box_mesh(*CUBE, cells=study.choose(64, quick=(64, 64, 4)))
    classical, volterra = solve(even, 0.0, degree=1, kinematics="linear")
    classical.plot(name, warp=20, screenshot=study.path("cube.png"))
    graded = tp.box_mesh(*CUBE, around=[line], size=study.choose(0.005, quick=0.015))
    linear, smooth = solve(graded, length, kinematics="linear")
    curves = {
        "formula: Volterra": volterra,
        "formula: gradient": smooth,
        "linear classical": classical.sample(name, points),
        "linear gradient": linear.sample(name, points),
        "finite-strain gradient": solve(graded, length)[0].sample(name, points),
    }
    study.curves("displacement", ("X1", points[:, 0]), name, curves)
    away = np.abs(points[:, 0] - 0.5) > 0.05
    error = relative_error(curves["linear classical"][away], volterra[away])
    study.say(f"classical against Volterra, beyond 0.05 from the cut: {error:.2%}")
    error = relative_error(curves["linear gradient"], smooth)
    study.say(f"linear gradient against its closed form: {error:.2%}")


def compare_stresses(study: Study, axis: int, name: str, lines: dict[str, tuple]) -> None:
    """b = 0.01 along `axis` at finite strain, with one face clamped, for several lengths."""
    line = along_x3(0.01 * np.eye(3)[axis])
    points = {figure: np.linspace(*ends, 401) for figure, ends in lines.items()}
    curves: dict[str, dict] = {figure: {} for figure in lines}
    for length in study.choose([0, 0.01, 0.02, 0.05, 0.1], quick=[0, 0.05, 0.1]):
        if length:
            size = min(length * study.choose(0.5, quick=1), 0.05)
            mesh, degree = tp.box_mesh(*CUBE, around=[line], size=size), 3
        else:
            mesh, degree = (
                tp.box_mesh(*CUBE, cells=study.choose(64, quick=(64, 64, 4))),
                1,
            )
        material = tp.Toupin(1, 1, length)
        try:
            solution = tp.Problem(mesh, material, [line], conditions=[CLAMP], degree=degree).solve()
        except tp.ConvergenceError as error:  # a finding: the screw's layer folds at b/l = 1
            study.say(f"l = {length}: {str(error).partition('. ')[0]}")
            continue
        for figure in lines:
            curves[figure][f"l = {length}"] = solution.sample(name, points[figure])
    for figure in lines:
        study.curves(figure, ("X1", points[figure][:, 0]), name, curves[figure])
        peaks = {label: f"{np.abs(values).max():.3g}" for label, values in curves[figure].items()}
        study.say(f"largest |{name}| in {figure}: {peaks}")
