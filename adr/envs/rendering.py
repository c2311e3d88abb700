"""Frames of an episode, for Gymnasium's `rgb_array` mode."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from adr.dynamics.jit import Array
from adr.envs.task import Task
from adr.errors import UserError

VIEW = np.array([[0.87, 0.5, 0.0], [-0.25, 0.43, 0.87], [0.43, -0.75, 0.5]])  # right, up, and toward the viewer


def frame(task: Task, history: list[dict[str, float]]) -> Array:
    """Draw the task's scene at the last moment, or if it has none, its first panel so far."""
    figure = Figure(figsize=(4, 4), dpi=80, layout="constrained")
    axes = figure.add_subplot(title=f"{history[-1]['time_s']:.1f} s")
    try:
        shapes = sorted(
            ((corners @ VIEW.T, colour) for corners, colour in task.scene(history[-1])),
            key=lambda shape: shape[0][:, 2].mean(),
        )
    except UserError:
        panel = task.panels()[0]
        for name in panel.signals:
            axes.plot(*([moment[key] for moment in history] for key in (panel.x, name)), marker="o", markevery=[-1])
        axes.set(xlabel=panel.x, ylabel=panel.label)
    else:
        outlines, colours = [corners[:, :2] for corners, _ in shapes], [colour for _, colour in shapes]
        axes.add_collection(PolyCollection(outlines, facecolors=colours, edgecolors="0.35", linewidths=0.5))
        axes.set(xlim=(-1, 1), ylim=(-1, 1), aspect="equal")
        axes.set_axis_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
