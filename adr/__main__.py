"""The `adr` console script."""

import os
import sys
from importlib import import_module

import adr
from adr.errors import unknown

COMMANDS = ("describe", "train", "evaluate", "report", "export", "fit")


def main() -> None:
    command = sys.argv.pop(1) if len(sys.argv) > 1 else "--help"
    if command in ("-h", "--help"):
        print(f"Usage: adr {{{','.join(COMMANDS)}}} [key=value ...]\nEach command explains itself with --help.")
    elif command == "--version":
        print(f"adr {adr.__version__}")
    elif command in COMMANDS:
        sys.path.insert(0, os.getcwd())  # as `python -m` does, so that env.id=mine:Mine-v0 finds mine.py
        import_module(f"adr.{command}").main()
    else:
        sys.exit(f"Error: {unknown('command', command, COMMANDS)}")


if __name__ == "__main__":
    main()
