"""The measured jobs. `python jobs.py NAME ARGUMENT...` runs one and prints its figures as JSON."""

import ctypes
import json
import resource
import sys
import time
import warnings

import numpy as np
from mpi4py import MPI

import toupin_fenicsx as tp

CUBE = (0, 0, 0), (1, 1, 1)
CLAMP = [tp.Displacement("y_min", 0.0)]
MATERIAL = tp.Toupin(1.0, 1.0, 0.1)
WORLD = MPI.COMM_WORLD


def line(x=0.5):
    return tp.Dislocation.straight((x, 0.5, 0.5), (0, 0, 1), (0.01, 0, 0), cut=(0, 1, 0))


def graded(size):
    return tp.box_mesh(*CUBE, around=[line()], size=size)


def solve(mesh, material=MATERIAL, defects=None, **options):
    return tp.Problem(mesh, material, defects or [line()], conditions=CLAMP, **options).solve()


def seconds(job, repeats=1):
    """The best of some runs."""
    times = []
    for _ in range(repeats):
        WORLD.barrier()
        began = time.perf_counter()
        job()
        times.append(WORLD.allreduce(time.perf_counter() - began, op=MPI.MAX))
    return min(times)


def summary(make):
    """A whole job from the mesh to the energies, with the peak memory of all ranks."""
    began = time.perf_counter()
    solution = make()
    return {
        "seconds": WORLD.allreduce(time.perf_counter() - began, op=MPI.MAX),
        "unknowns": solution.report.unknowns,
        "iterations": solution.report.iterations,
        "preconditioner": solution.report.preconditioner,
        "work": solution.energy.work,
        "bytes": 1024 * WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
    }


def edge(size, kernels="auto", degree=3):
    return summary(lambda: solve(graded(size), kernels=kernels, degree=degree))


def even(cells):
    solve(tp.box_mesh(*CUBE, cells=2))  # loads the kernels
    return summary(lambda: solve(tp.box_mesh(*CUBE, cells=cells)))


def tetrahedra(cells, direct=False):
    from dolfinx.mesh import create_unit_cube

    # Any option for MUMPS asks for its factors, whatever their size.
    options = {"degree": 2, "petsc_options": {"mat_mumps_icntl_35": 2} if direct else {}}
    solve(create_unit_cube(WORLD, 2, 2, 2), **options)
    return summary(lambda: solve(create_unit_cube(WORLD, cells, cells, cells), **options))


def residual():
    mesh, figures = graded(0.02), {}
    for kernels in ("ffcx", "auto"):
        potential = tp.Problem(mesh, MATERIAL, kernels=kernels)._potential
        potential.state = 1e-5 * np.random.default_rng(0).random(potential.state.shape)
        figures[kernels] = seconds(potential.internal_forces, repeats=8)
    return figures | {
        "unknowns": potential.space.unknowns,
        "rate": potential.residual_integrals[0].flops / figures["auto"],
        "peak": peak_rate(),
    }


_PEAK = """
#include "lanes.h"
double spin(double x) {
  lanes sums[12], factor = broadcast(x);
  UNROLL for (int i = 0; i < 12; ++i) sums[i] = broadcast(i);
  for (long n = 0; n < 100000000 / LANES; ++n)
    UNROLL for (int i = 0; i < 12; ++i) sums[i] = sums[i] * factor + factor;
  UNROLL for (int i = 1; i < 12; ++i) sums[0] += sums[i];
  return lane_sum(sums[0], LANES);
}
"""


def peak_rate():
    """Independent multiply-adds on registers."""
    from toupin_fenicsx.kernels import cache

    spin = cache.library(WORLD, "the peak rate", _PEAK, lambda: _PEAK).spin
    return 24e8 / seconds(lambda: spin(ctypes.c_double(0.5)), repeats=5)


def lengths():
    """Iterations in linear kinematics, on meshes that resolve each length."""
    return [
        solve(graded(min(each, 0.02)), tp.Toupin(1, 1, each), kinematics="linear").report.iterations
        for each in (0.1, 0.02, 0.003, 0.0005)
    ]


def sweep(over):
    from dolfinx.mesh import create_unit_cube

    mesh, degree = graded(0.02), 3
    if over == "lengths":
        changes = [{"material": tp.Toupin(1, 1, each)} for each in np.linspace(0.05, 0.14, 10)]
    else:
        changes = [{"defects": [line(x)]} for x in 0.5 + np.arange(10) / 24]
        mesh = tp.box_mesh(*CUBE, cells=(24, 12, 6))
    if over == "tetrahedra":
        mesh, degree = create_unit_cube(WORLD, 24, 6, 4), 2
    solve(mesh, degree=degree)

    def reusing():
        problem = tp.Problem(mesh, MATERIAL, [line()], conditions=CLAMP, degree=degree)
        for change in changes:
            problem.replace(**change).solve()

    fresh = seconds(lambda: [solve(mesh, degree=degree, **change) for change in changes])
    return {"fresh": fresh, "reusing": seconds(reusing)}


def many_defects(cells):
    rng, mesh = np.random.default_rng(0), tp.box_mesh(*CUBE, cells=cells)
    angles = np.linspace(0, 2 * np.pi, 6, endpoint=False)
    hexagon = 0.05 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    turns = np.linalg.qr(rng.standard_normal((100, 3, 3)))[0]
    defects = [
        tp.Dislocation.loop(hexagon @ R + rng.uniform(0.1, 0.9, 3), -1e-3 * R[2]) for R in turns
    ]
    defects += [tp.PointDefect(at, 1e-7) for at in rng.uniform(0.05, 0.95, (1000, 3))]
    return {
        "one": seconds(lambda: solve(mesh, defects=defects[:1]), repeats=2),
        "many": seconds(lambda: solve(mesh, defects=defects), repeats=2),
    }


def sample():
    solution, points = solve(graded(0.02)), np.random.default_rng(0).random((100_000, 3))
    figures = {name: seconds(lambda n=name: solution.sample(n, points), 2) for name in ("u", "P")}
    return figures | {"solve": solve(graded(0.02)).report.seconds}


def segments():
    angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    ring = 0.5 + 0.25 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    core = tp.Dislocation.loop(ring, (0, 0, -0.04)).spread(0.06)
    solve(tp.box_mesh(*CUBE, cells=4), defects=[core])
    mesh, problems = tp.box_mesh(*CUBE, cells=16), []
    setting_up = seconds(
        lambda: problems.append(tp.Problem(mesh, MATERIAL, [core], conditions=CLAMP))
    )
    return {"set-up": setting_up, "solve": problems[0].solve().report.seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore", tp.ResolutionWarning)
    figures = globals()[sys.argv[1]](*map(json.loads, sys.argv[2:]))
    if WORLD.rank == 0:
        print(json.dumps(figures))
