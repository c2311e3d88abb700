"""An episode as a GIF."""

from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from adr.envs.task import Task
from adr.evaluation.episodes import Table
from adr.files import atomic

FRAMES = 60


def write_gif(path: Path, task: Task, signals: Table, until_s: float) -> None:
    """The task's scene beside its first panel that has a requirement."""
    panel = next((panel for panel in task.panels() if panel.limit is not None), task.panels()[0])
    time_s = signals["time_s"][signals["time_s"] <= until_s]
    figure = Figure(figsize=(7.2, 3.2))
    stage = figure.add_axes((-0.04, -0.08, 0.56, 1.16), projection="3d")
    chart = figure.add_axes((0.58, 0.17, 0.39, 0.7))
    stage.set(xlim=(-0.65, 0.65), ylim=(-0.65, 0.65), zlim=(-0.65, 0.65), box_aspect=(1, 1, 1))
    stage.set_axis_off()
    values = signals[panel.signals[0]][: len(time_s)]
    (line,) = chart.plot(time_s, values)
    chart.set(title=panel.label, xlabel="Time (s)")
    chart.spines[["top", "right"]].set_visible(False)
    writer = PillowWriter(fps=12)
    with atomic(path) as scratch, writer.saving(figure, scratch, dpi=80):
        for index in np.unique(np.linspace(0, len(time_s) - 1, FRAMES).astype(int)):
            polygons, colours = zip(
                *task.scene({name: float(row[index]) for name, row in signals.items()}), strict=True
            )
            shapes = Poly3DCollection(polygons, facecolors=colours, edgecolors="0.35", linewidths=0.5)
            stage.add_collection(shapes, autolim=False)
            line.set_data(time_s[: index + 1], values[: index + 1])
            writer.grab_frame()
            shapes.remove()
