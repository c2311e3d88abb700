"""python -m adr.evaluate policy=RUN suite=robustness"""

from adr.cli import evaluation
from adr.cli.launch import Command, launch


def main(words: list[str] | None = None) -> None:
    launch(Command("evaluate", evaluation.job, evaluation.resolved), words)


if __name__ == "__main__":
    main()
