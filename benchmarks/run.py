"""Runs every benchmark, each in a process of its own, and rewrites the figures in the docs.

It takes about half an hour and 9 GB. Each rank has one core, and so has Nutils.
"""

import argparse
import compileall
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
WORK = 1.10368e-3  # of the edge dislocation, from quartic splines on graded grids
SIZE = 0.04  # the coarsest round size that gives 0.1 %
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def run(script, *arguments, ranks=1, **environment):
    """The script's last line as JSON, and the time of the whole process."""
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    began = time.perf_counter()
    output = subprocess.run(
        [*launcher, sys.executable, str(HERE / script), *arguments],
        env=os.environ | (ONE_THREAD if ranks == 1 else {}) | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout
    elapsed, figures = time.perf_counter() - began, json.loads(output.splitlines()[-1])
    print(script, *arguments, f"[{ranks} rank(s), {elapsed:.1f} s]", figures, flush=True)
    return figures, elapsed


def job(name, *arguments, **options):
    return run("jobs.py", name, *map(json.dumps, arguments), **options)[0]


def whole_process(size, kernels):
    """The time with a warm cache, and the error in the work."""
    runs = [run("jobs.py", "edge", str(size), json.dumps(kernels)) for _ in range(2)]
    return min(elapsed for _, elapsed in runs), abs(runs[0][0]["work"] / WORK - 1)


def row(measure, target, found, holds):
    return measure, target, found, "yes" if holds else "**no**"


def time_to_accuracy():
    sizes = (0.1, 0.06, SIZE, 0.02, 0.01)
    tuned = {size: whole_process(size, "auto") for size in sizes}
    ffcx = {size: whole_process(size, "ffcx") for size in sizes[:-1]}
    work, nutils = run("nutils_edge.py", "8")
    assert abs(work / 9.39977e-4 - 1) < 1e-5, "Nutils did not solve the paper's problem."
    with tempfile.TemporaryDirectory() as empty:
        cold = run("jobs.py", "edge", str(SIZE), XDG_CACHE_HOME=empty)[1]

    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.loglog(*zip(*tuned.values(), strict=True), "o-", label="tuned kernels")
    ax.loglog(*zip(*ffcx.values(), strict=True), "s-", label="FFCx's kernels")
    ax.loglog(nutils, abs(work / WORK - 1), "^", label="Nutils, 8 x 8 x 8 quadratic spans")
    ax.set(xlabel="seconds for the whole process, on one core", ylabel="relative error in the work")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(DOCS / "images" / "error_against_time.png", dpi=110)

    (warm, error), slow = tuned[SIZE], ffcx[SIZE][0]
    found = (
        f"{nutils / warm:.0f} times: {warm:.2f} s for {error:.3%}, "
        f"against {nutils:.0f} s for {1 - work / WORK:.0%}"
    )
    yield row(
        "Edge to 0.1 %, whole process, against Nutils",
        "30 times sooner",
        found,
        nutils > 30 * warm and error < 1e-3,
    )
    yield row(
        "The same, against the FFCx path",
        "4 times sooner",
        f"{slow / warm:.1f} times",
        slow > 4 * warm,
    )
    yield row(
        "First run, with an empty cache",
        "at most 15 s more",
        f"{cold - warm:.1f} s more",
        cold - warm < 15,
    )


def kernels():
    f = job("residual")
    found = (
        f"{f['ffcx'] / f['auto']:.0f} times: {1e6 * f['auto'] / f['unknowns']:.3f} µs an unknown"
    )
    yield row(
        "Residual at degree 3, against FFCx's", "10 times faster", found, f["ffcx"] > 10 * f["auto"]
    )
    yield (
        "Its floating-point rate",
        "",
        f"{f['rate'] / 1e9:.1f} of this core's {f['peak'] / 1e9:.1f} Gflop/s",
        "",
    )


def scale():
    runs = [job("even", cells) for cells in (10, 22, 50)]
    each = [1e6 * f["seconds"] / f["unknowns"] for f in runs]
    growth, counts = max(each[1] / each[0], each[2] / each[1]), [f["iterations"] for f in runs]
    sizes = ", ".join(f"{f['unknowns']:.1e}" for f in runs)
    found = ", ".join(f"{t:.1f}" for t in each) + " µs"
    yield row(
        f"Time an unknown at {sizes} unknowns",
        "grows at most 1.3 times a step",
        found,
        growth <= 1.3,
    )
    for measure, found in (
        ("Iterations over that range", counts),
        ("Iterations for l = 0.1, 0.02, 0.003, 0.0005, linear", job("lengths")),
    ):
        yield row(
            measure,
            "within a factor of 1.5",
            ", ".join(map(str, found)),
            max(found) <= 1.5 * min(found),
        )
    largest = job("even", 50, ranks=2)
    memory = largest["bytes"] / largest["unknowns"] / 1e3
    yield row(
        "Peak memory of two ranks at 1e7 unknowns",
        "1.2 kB an unknown",
        f"{memory:.2f} kB",
        memory <= 1.2,
    )
    # A shared machine's speed drifts, so each ratio comes from neighbouring runs.
    ratios = []
    for _ in range(5):
        two, one = (job("even", 22, ranks=n)["seconds"] for n in (2, 1))
        with ThreadPoolExecutor() as pool:
            apart = max(f["seconds"] for f in pool.map(job, ["even"] * 2, [22] * 2))
        ratios.append((one / two, 2 * one / apart))
    speed_up, ceiling = map(statistics.median, zip(*ratios, strict=True))
    yield row(
        "Two ranks against one, at 1e6 unknowns",
        "1.7 times faster",
        f"{speed_up:.2f} times; two separate jobs gain {ceiling:.2f}",
        speed_up >= 1.7,
    )


def workflows():
    sweeps = {
        "lengths": "lengths on a grid",
        "positions": "positions on a grid",
        "tetrahedra": "positions on tetrahedra",
    }
    for over, words in sweeps.items():
        f = job("sweep", over)
        ratio = f["fresh"] / f["reusing"]
        yield row(
            f"A sweep of ten {words}, against fresh problems",
            "2 times faster",
            f"{ratio:.2f} times",
            ratio >= 2,
        )
    f = job("many_defects", 22)
    ratio = f["many"] / f["one"]
    yield row(
        "100 loops and 1,000 sharp points against one loop, at 1e6 unknowns",
        "at most 1.5 times the time",
        f"{ratio:.2f} times",
        ratio <= 1.5,
    )
    f = job("sample")
    found = f"u {f['u']:.2f} s and P {f['P']:.2f} s, against {f['solve']:.2f} s"
    yield row(
        "`sample` at 1e5 points", "less than the solve of the edge", found, f["P"] < f["solve"]
    )
    f = job("segments")
    found = f"{f['set-up']:.1f} s, against {f['solve']:.1f} s"
    yield row(
        "Setting up 1,000 spread segments", "less than the solve", found, f["set-up"] < f["solve"]
    )


def other_meshes():
    for cells, direct in ((10, True), (16, True), (16, False), (24, False), (34, False)):
        f = job("tetrahedra", cells, direct, ranks=2)
        yield (
            f"{f['unknowns']:,}",
            f["preconditioner"],
            f["iterations"],
            f"{f['seconds']:.0f}",
            f"{f['bytes'] / 1e9:.1f}",
        )


def _hardware():
    about = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", about)
    vectors = "AVX-512" if "avx512f" in about else "AVX2" if "avx2" in about else "narrow vectors"
    return f"{os.cpu_count()} cores ({model[1] if model else 'unknown processor'}, {vectors})"


def publish(marker, header, rows):
    """Replace what stands between two markers in the docs."""
    lines = [
        "| " + " | ".join(map(str, cells)) + " |"
        for cells in (header, ["---"] * len(header), *rows)
    ]
    lines += ["", f"Measured on {_hardware()}."]
    table, page = "\n".join(lines), DOCS / "performance.md"
    start, end = f"<!-- {marker} -->", f"<!-- end {marker} -->"
    page.write_text(
        re.sub(f"(?s){start}.*{end}", lambda _: f"{start}\n{table}\n{end}", page.read_text())
    )
    print(table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["grids", "tetrahedra"], help="one of the two tables")
    only = parser.parse_args().only
    compileall.compile_dir(HERE.parent / "toupin_fenicsx", quiet=1)  # as pip does for a wheel
    if only != "tetrahedra":
        rows = [*kernels(), *time_to_accuracy(), *scale(), *workflows()]
        publish("grids", ["Measure", "Target", "Measured", "Holds"], rows)
    if only != "grids":
        header = ["Unknowns", "Preconditioner", "Iterations", "Seconds", "Peak GB"]
        publish("tetrahedra", header, list(other_meshes()))
