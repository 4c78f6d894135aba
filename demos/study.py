"""What the demos share: their flags, and figures with their numbers under results/."""

import argparse
import csv
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import image
from matplotlib.figure import Figure
from mpi4py import MPI

import toupin_fenicsx as tp

CUBE = (0, 0, 0), (1, 1, 1)
CENTRE = (0.5, 0.5, 0.5)
CLAMP = tp.Displacement("y_min", 0.0)
PLANE_STRAIN = [tp.Displacement(face, 0.0, components=[2]) for face in ("z_min", "z_max")]


class Study:
    """Named after its script. `flags` are further options, as for argparse's `add_argument`."""

    def __init__(self, script: str, description: str | None, **flags: Mapping[str, Any]) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="coarse meshes, for seconds")
        for name, options in flags.items():
            parser.add_argument(f"--{name.replace('_', '-')}", **options)
        self.flags = parser.parse_args()
        self.quick: bool = self.flags.quick
        self._folder = Path("results", Path(script).stem)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._writes = MPI.COMM_WORLD.rank == 0

    def choose[T](self, full: T, *, quick: T) -> T:
        return quick if self.quick else full

    def say(self, *words: object) -> None:
        if self._writes:
            print(*words, flush=True)

    def path(self, name: str) -> Path:
        return self._folder / name

    def table(self, name: str, columns: Mapping[str, Any]) -> None:
        if self._writes:
            with self.path(f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])

    def curves(
        self, name: str, x: tuple[str, Any], y: str, curves: Mapping[str, Any], **axes: Any
    ) -> None:
        """A figure and its table. `x` is a label and values; closed forms are dashed."""
        self.table(name, {x[0]: x[1], **curves})
        if not self._writes:
            return
        figure = Figure(figsize=(5, 3.6), layout="constrained")
        ax = figure.subplots()
        for label, values in curves.items():
            if label.startswith("formula"):
                ax.plot(
                    x[1],
                    values,
                    "--" if "gradient" not in label else ":",
                    color="k",
                    lw=1,
                    label=label,
                    zorder=3,
                )
            else:
                ax.plot(x[1], values, "o-" if len(values) < 20 else "-", ms=4, label=label)
        ax.set(xlabel=x[0], ylabel=y, **axes)
        if ax.get_xscale() == "log":
            ax.set_xticks(x[1], [f"{value:g}" for value in x[1]])
            ax.set_xticks([], minor=True)
        if ax.get_yscale() == "linear":
            ax.ticklabel_format(axis="y", scilimits=(-2, 3))
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")
        figure.savefig(self.path(f"{name}.png"), dpi=130)

    def close_up(self, name: str, view: Any, centre: Any, eye: Any, half_height: float) -> None:
        """Part of a picture, seen with no perspective from the direction `eye`."""
        if hasattr(view, "camera"):  # on rank 0, where there is OpenGL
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
            image.imsave(self.path(f"{name}.png"), np.hstack([picture, margin]))


def relative_error(found: Any, expected: Any) -> float:
    return float(np.abs(found - expected).max() / np.abs(expected).max())


@contextmanager
def coarse_on_purpose() -> Iterator[None]:
    """For studies of convergence, which start from meshes that are too coarse."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.ResolutionWarning)
        yield
