"""python -m adr.train env=flexible agent=td7 perturb=gyro_noise"""

from hydra.core.plugins import Plugins

from adr.cli.launch import launch
from adr.cli.launcher import CoresLauncher
from adr.cli.run_settings import prepare
from adr.cli.sweeper import TrialSweeper
from adr.cli.training_job import job


def main() -> None:
    for plugin in (CoresLauncher, TrialSweeper):
        Plugins.instance().register(plugin)
    launch("train", job, prepare)


if __name__ == "__main__":
    main()
