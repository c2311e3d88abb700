"""Draw the README's animation: the pretrained policies of env=flexible and env=quiet, from the thesis's start."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import adr
from adr.envs.task import Panel, make_task
from adr.evaluation.animation import Film
from adr.evaluation.episodes import first_episode
from adr.experiment.problems import build_problem

START = {"quaternion": [0.73029674, -0.36514837, 0.54772256, 0.18257419]}
TITLES = {"flexible": "env=flexible: holds by fighting the modes", "quiet": "env=quiet: arrives with them still"}
DURATION_S = 200
PANELS = (
    Panel("Angle and swing (°)", ["angle_deg", "swing_deg"], names=["angle", "swing"]),
    Panel("Modes (√kg·m)", [f"mode_{mode}" for mode in (1, 2, 3, 4)]),
    Panel("Torque (N·m)", [f"torque_{axis}_nm" for axis in "xyz"], names="xyz"),
)


def draw(path: Path) -> None:
    figure = Figure(figsize=(8.4, 6.4))
    cells = figure.add_gridspec(4, 2, height_ratios=[2, 1, 1, 1], left=0.09, right=0.98, top=0.95, bottom=0.08)
    film, charts = Film(figure), np.empty((len(PANELS), 2), dtype=object)
    for column, (env, title) in enumerate(TITLES.items()):
        task = make_task(build_problem(env), seed=0)
        task.max_steps = DURATION_S
        signals = first_episode(task, adr.load_policy("pretrained", env), START)
        stage = figure.add_subplot(cells[0, column], projection="3d", title=title)
        film.add_scene(stage, task, signals, zoom=1.5)
        for row, panel in enumerate(PANELS):
            chart = charts[row, column] = figure.add_subplot(cells[row + 1, column], sharey=charts[row, 0])
            film.add_lines(chart, panel.signals, signals)
            chart.tick_params(labelbottom=panel is PANELS[-1], labelleft=not column)
            chart.set(xlabel="Time (s)" * (panel is PANELS[-1]), ylabel="" if column else panel.label)
            chart.yaxis.label.set_size("small")
            if column and panel.names:
                chart.legend(list(panel.names), fontsize="small", ncols=3, frameon=False, loc="upper right")
    film.write(path, DURATION_S + 1)


if __name__ == "__main__":
    draw(Path(__file__).parents[1] / "docs/images/slew.gif")
