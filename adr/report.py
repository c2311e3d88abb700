"""python -m adr.report runs=multirun/baseline"""

from pathlib import Path

from omegaconf import DictConfig

from adr.cli.launch import launch, output_folder
from adr.errors import UserError
from adr.reporting.report import write_report


def job(config: DictConfig) -> None:
    if config.runs is None:
        raise UserError("Give runs=: a folder that holds run folders, such as multirun/baseline.")
    baseline = None if config.baseline is None else str(config.baseline)
    print(write_report(Path(str(config.runs)).expanduser(), output_folder(), baseline))


def main() -> None:
    launch("report", job)


if __name__ == "__main__":
    main()
