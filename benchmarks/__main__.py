"""Measure every table of docs/results.md on the committed product, and make the page from them."""

import argparse
from importlib import import_module

from benchmarks.measuring import measure
from benchmarks.page import write_page

MODULES = (
    *("speed", "engineer", "fit", "wrong_model", "debris", "faults"),
    *("flight_code", "mujoco_flight", "pretrained", "tasks", "halfcheetah"),
)


def main() -> None:
    tables = {name: each for module in MODULES for name, each in import_module(f"benchmarks.{module}").TABLES.items()}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", choices=[*tables, []], help="measure only these")
    parser.add_argument("--page", action="store_true", help="measure nothing, and only make the page")
    arguments = parser.parse_args()
    if not arguments.page:
        measure({name: table for name, table in tables.items() if name in (arguments.tables or tables)})
    write_page()


if __name__ == "__main__":
    main()
