"""python -m adr.export policy=RUN format=onnx|c"""

from adr.cli import exporting
from adr.cli.launch import Command, launch


def main(words: list[str] | None = None) -> None:
    launch(Command("export", exporting.job, exporting.resolved), words)


if __name__ == "__main__":
    main()
