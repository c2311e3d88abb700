"""python -m adr.train env=flexible agent=td7 perturb=gyro_noise"""

from hydra.core.plugins import Plugins

from adr.cli import training
from adr.cli.launch import Command, launch
from adr.cli.multirun.launcher import CoresLauncher
from adr.cli.multirun.sweeper import TrialSweeper


def main(words: list[str] | None = None) -> None:
    for plugin in (CoresLauncher, TrialSweeper):
        Plugins.instance().register(plugin)
    launch(Command("train", training.job, training.resolved, training.complete), words)


if __name__ == "__main__":
    main()
