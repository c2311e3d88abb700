"""The shipped policies in `suite=verify`."""

from benchmarks.common import RUNS, Row, table_of
from benchmarks.engineer import verified

SHIPPED = ("env=rigid", "env=flexible", "env=quiet", "spacecraft=envisat_stack", "spacecraft=servicer")


def verification(choice: str) -> list[Row]:
    return [{"choice": choice} | verified(RUNS / f"pretrained_{choice.split('=')[1]}", "policy=pretrained", choice)]


TABLES = {"pretrained": table_of(verification, SHIPPED)}
