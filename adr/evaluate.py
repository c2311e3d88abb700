"""python -m adr.evaluate policy=RUN suite=robustness"""

from adr.commands.evaluation_job import job, prepare
from adr.commands.launch import launch


def main() -> None:
    launch("evaluate", job, prepare)


if __name__ == "__main__":
    main()
