"""python -m adr.evaluate policy=RUN suite=robustness"""

from adr.cli.evaluation_job import job, prepare
from adr.cli.launch import launch


def main() -> None:
    launch("evaluate", job, prepare)


if __name__ == "__main__":
    main()
