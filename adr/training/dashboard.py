"""Save the comparison dashboard to a W&B project: python -m adr.training.dashboard ENTITY [PROJECT] [--env ENV]"""

import argparse
import sys
from typing import Any

from adr.envs.task import make_task
from adr.evaluation.gain import GAIN_METRIC
from adr.evaluation.key_metrics import headline_metrics
from adr.experiment.problems import published_problem
from adr.options import options


def build_workspace(entity: str, project: str, env: str) -> Any:
    """Build and validate the workspace, which needs no connection."""
    from wandb_workspaces import workspaces
    from wandb_workspaces.reports import v2 as panels

    task = make_task(published_problem(env))
    metrics, gain = headline_metrics(task), [GAIN_METRIC] if "pd_tuned" in task.controllers else []

    def curves(x: str) -> list[Any]:
        return [
            panels.LinePlot(title=metric.label, x=x, y=[f"eval/{metric.name}"], groupby_rangefunc="minmax")
            for metric in metrics
        ]

    sections = {
        "Learning, by environment steps": curves("env_steps"),
        "Learning, by wall time": curves("wall_time_s"),
        "Best policies on fresh starts": [
            panels.BarPlot(title=m.label, metrics=[f"test/{m.name}"]) for m in gain + metrics
        ],
        "Pictures": [panels.MediaBrowser(media_keys=[name]) for name in ("episode", "learning_curve")],
    }
    return workspaces.Workspace(
        entity=entity,
        project=project,
        name=f"adr: {env}",
        sections=[workspaces.Section(name=name, panels=content, is_open=True) for name, content in sections.items()],
        settings=workspaces.WorkspaceSettings(x_axis="env_steps"),
        runset_settings=workspaces.RunsetSettings(
            filters=f"Config('env') = '{env}'", groupby=[workspaces.Config("variant")]
        ),
    )


def main() -> None:
    from adr.training.tracking import resolve_mode

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entity")
    parser.add_argument("project", nargs="?", default="adr")
    parser.add_argument("--env", default="rigid", choices=options("env"))
    arguments = parser.parse_args()
    try:
        workspace = build_workspace(arguments.entity, arguments.project, arguments.env)
    except ImportError:
        sys.exit("Error: The dashboard needs the workspace extra: pip install wandb-workspaces")
    if resolve_mode("online") != "online":
        sys.exit("Error: The dashboard is valid, but saving it needs a login. Run: wandb login")
    print(workspace.save().url)


if __name__ == "__main__":
    main()
