"""Animate an episode as a GIF."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from adr.envs.task import Task
from adr.evaluation.episodes import Table
from adr.files import atomic

FRAMES = 60


class Film:
    """Scenes and charts of one figure, which advance together."""

    def __init__(self, figure: Figure) -> None:
        self._figure, self._movers = figure, list[Callable[[int], None]]()

    def add_scene(self, stage: Any, task: Task, signals: Table, zoom: float = 1.0) -> None:
        stage.set(xlim=(-0.65, 0.65), ylim=(-0.65, 0.65), zlim=(-0.65, 0.65))
        stage.set_box_aspect((1, 1, 1), zoom=zoom)
        stage.set_axis_off()

        def move(step: int) -> None:
            for earlier in list(stage.collections):
                earlier.remove()
            scene = task.scene({name: float(row[step]) for name, row in signals.items()})
            polygons, colours = zip(*scene, strict=True)
            shapes = Poly3DCollection(polygons, facecolors=colours, edgecolors="0.35", linewidths=0.5, clip_on=False)
            stage.add_collection(shapes, autolim=False)

        self._movers.append(move)

    def add_lines(self, chart: Axes, names: Sequence[str], signals: Table) -> None:
        time_s = signals["time_s"]
        lines = {name: chart.plot(time_s, signals[name], linewidth=1.2)[0] for name in names}
        chart.spines[["top", "right"]].set_visible(False)

        def move(step: int) -> None:
            for name, line in lines.items():
                line.set_data(time_s[: step + 1], signals[name][: step + 1])

        self._movers.append(move)

    def write(self, path: Path, steps: int) -> None:
        writer = PillowWriter(fps=12)
        with atomic(path) as scratch, writer.saving(self._figure, scratch, dpi=80):
            for step in np.unique(np.linspace(0, steps - 1, FRAMES).astype(int)):
                for move in self._movers:
                    move(step)
                writer.grab_frame()


def write_gif(path: Path, task: Task, signals: Table, until_s: float) -> None:
    """Write a GIF of the task's scene, beside its first panel that has a requirement."""
    panel = next((panel for panel in task.panels() if panel.limit is not None), task.panels()[0])
    shown = {name: values[signals["time_s"] <= until_s] for name, values in signals.items()}
    film = Film(figure := Figure(figsize=(7.2, 3.2)))
    film.add_scene(figure.add_axes((-0.04, -0.08, 0.56, 1.16), projection="3d"), task, shown)
    chart = figure.add_axes((0.58, 0.17, 0.39, 0.7), title=panel.label, xlabel="Time (s)")
    film.add_lines(chart, panel.signals[:1], shown)
    film.write(path, len(shown["time_s"]))
