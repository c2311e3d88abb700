"""python -m adr.train env=flexible agent=td7 perturb=gyro_noise"""

from hydra.core.plugins import Plugins

from adr.commands.launch import launch
from adr.commands.launcher import CoresLauncher
from adr.commands.run_settings import prepare
from adr.commands.sweeper import TrialSweeper
from adr.commands.training_job import job


def main() -> None:
    for plugin in (CoresLauncher, TrialSweeper):
        Plugins.instance().register(plugin)
    launch("train", job, prepare)


if __name__ == "__main__":
    main()
