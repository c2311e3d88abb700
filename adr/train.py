"""python -m adr.train env=flexible agent=td7 perturb=gyro_noise"""

from adr.commands.launch import launch
from adr.commands.run_settings import prepare
from adr.commands.training_job import job


def main() -> None:
    launch("train", job, prepare)


if __name__ == "__main__":
    main()
