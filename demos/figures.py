"""Saving figures, each with the table of its numbers. Under MPI, rank 0 alone writes."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import image
from matplotlib.figure import Figure
from mpi4py import MPI

_WRITES = MPI.COMM_WORLD.rank == 0


def say(*words: object) -> None:
    if _WRITES:
        print(*words, flush=True)


def save_table(path: Path, columns: Mapping[str, Any]) -> None:
    if _WRITES:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(f"{path}.csv", "w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def save_curves(
    path: Path, xlabel: str, x: Any, ylabel: str, curves: Mapping[str, Any], **axes: Any
) -> None:
    """Curves whose labels start with "formula" are black. `axes` go to Matplotlib's `set`."""
    save_table(path, {xlabel: x, **curves})
    if not _WRITES:
        return
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    ax = figure.subplots()
    for label, values in curves.items():
        if label.startswith("formula"):
            ax.plot(x, values, "k:" if "gradient" in label else "k--", lw=1, label=label, zorder=3)
        else:
            ax.plot(x, values, "o-" if len(values) < 20 else "-", ms=4, label=label)
    ax.set(xlabel=xlabel, ylabel=ylabel, **axes)
    if ax.get_xscale() == "log":
        ax.set_xticks(x, [f"{value:g}" for value in x])
        ax.set_xticks([], minor=True)
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    figure.savefig(f"{path}.png", dpi=130)


def save_close_up(path: Path, view: Any, centre: Any, eye: Any, half_height: float) -> None:
    """Part of what `plot` returned, seen with no perspective from the direction `eye`."""
    if not hasattr(view, "camera"):  # off rank 0, or without OpenGL
        return
    view.enable_parallel_projection()
    view.camera_position = [centre + 100 * half_height * np.array(eye), centre, (0, 1, 0)]
    view.camera.parallel_scale = half_height
    view.reset_camera_clipping_range()
    # The body fills the view, so the colour bar gets a margin of its own.
    (bar,) = view.scalar_bars.values()
    bar.SetVisibility(False)
    view.render()
    picture = view.screenshot()
    actors = [actor for actor in view.actors.values() if actor.GetVisibility()]
    for actor in actors:
        actor.SetVisibility(False)
    bar.SetVisibility(True)
    view.render()
    margin = view.screenshot()[:, -picture.shape[1] // 5 :]
    for actor in actors:
        actor.SetVisibility(True)
    path.parent.mkdir(parents=True, exist_ok=True)
    image.imsave(f"{path}.png", np.hstack([picture, margin]))
