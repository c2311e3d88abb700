"""python -m adr.report runs=multirun/baseline"""

from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from adr.cli.job import output_folder
from adr.cli.launch import Command, launch
from adr.errors import UserError
from adr.reporting.report import write_report
from adr.reporting.settings import ReportSettings


def job(config: DictConfig) -> None:
    if config.runs is None:
        raise UserError("Give runs=: a folder that holds run folders, such as multirun/baseline.")
    values: Any = OmegaConf.to_container(config, resolve=True)
    settings = ReportSettings.parse({key: value for key, value in values.items() if key not in ("runs", "plugins")})
    print(write_report(Path(str(config.runs)).expanduser(), output_folder(), settings))


def main(words: list[str] | None = None) -> None:
    launch(Command("report", job), words)


if __name__ == "__main__":
    main()
