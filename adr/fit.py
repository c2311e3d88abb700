"""python -m adr.fit spacecraft=FILE telemetry=FILE.csv"""

from adr.cli import fitting
from adr.cli.launch import Command, launch


def main(words: list[str] | None = None) -> None:
    launch(Command("fit", fitting.job), words)


if __name__ == "__main__":
    main()
