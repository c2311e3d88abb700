"""evaluation.json: what an evaluation's folder holds, for the report."""

import json
from pathlib import Path

from adr.envs.problem import Problem
from adr.files import write_text
from adr.schema import Settings
from adr.store.migrate import FORMAT_VERSION, upgraded
from adr.store.run_folder import MAX_CONFIG_BYTES
from adr.user_text import read_text

RECORD = "evaluation.json"


class Record(Settings):
    controller: str
    suite: str
    problem: Problem


def write_record(folder: Path, controller: str, suite: str, problem: Problem) -> None:
    record = Record(controller=controller, suite=suite, problem=problem)
    write_text(folder / RECORD, json.dumps({"format_version": FORMAT_VERSION, **record.model_dump()}, indent=1) + "\n")


def read_record(folder: Path) -> Record:
    contents = json.loads(read_text(folder / RECORD, MAX_CONFIG_BYTES))
    return Record.parse(upgraded(contents, folder / RECORD, "evaluation"))
