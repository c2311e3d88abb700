"""The C export of default runs, on an emulated Cortex-M4."""

from adr.deploy.runners import CRunner
from benchmarks.common import Row, table_of
from benchmarks.cortex_m4 import run_self_test
from benchmarks.engineer import default_run, exported


def cortex_m4(name: str) -> list[Row]:
    folder = exported(default_run(name))
    return [{"spacecraft": name, "state_bytes": CRunner(["gcc"], folder, 1).state_bytes} | run_self_test(folder)]


TABLES = {"cortex_m4": table_of(cortex_m4, ("imager", "envisat_stack", "servicer", "tug", "heron.yaml"))}
