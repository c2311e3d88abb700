"""python -m adr.describe spacecraft=FILE"""

from adr.cli import describing
from adr.cli.launch import Command, launch


def main(words: list[str] | None = None) -> None:
    launch(Command("describe", describing.job, complete=describing.complete), words)


if __name__ == "__main__":
    main()
