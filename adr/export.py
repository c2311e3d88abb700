"""python -m adr.export policy=RUN format=onnx|c"""

from adr.cli.export_job import job, prepare
from adr.cli.launch import launch


def main() -> None:
    launch("export", job, prepare)


if __name__ == "__main__":
    main()
