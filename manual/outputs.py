"""The page of the files that the commands write, and of their columns. The metrics are those that the tasks declare."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import yaml

from adr.envs.task import Metric, make_task
from adr.experiment.problems import build_problem
from adr.options import options

INTRODUCTION = """\
# Files and columns

Look here for a file that a command wrote, or for a column of a table. A word in capitals stands for any name, number or
axis. Every PNG picture also comes as PDF. `python -m manual` generates this page.
"""
MEANINGS = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text("utf-8"))
FOREIGN_ENVS = ("gym", "halfcheetah")
SPACECRAFT = ("tug", "deorbit", "earth_imager")  # Together they have every kind of part.


def metrics() -> dict[str, Metric]:
    problems = [build_problem(env) for env in options("env") if env not in FOREIGN_ENVS]
    problems += [build_problem("rigid", spacecraft=name) for name in SPACECRAFT]
    with_deadline = problems[-1].env["spacecraft"] | {"requirement": {"settling_s": 400}}
    problems.append(problems[-1].with_env(spacecraft=with_deadline))
    found = {metric.name: metric for problem in problems for metric in make_task(problem).all_metrics}
    return dict(sorted(found.items()))


def unlisted(names: Iterable[str], listed: Iterable[str]) -> list[str]:
    """Return the names that none of the listed ones stands for."""
    words = {"METRIC": f"({'|'.join(MEANINGS['metrics'])})", "AXIS": "[xyzw]", "N": r"\d+"}
    patterns = [re.sub("[A-Z]+", lambda word: words.get(word[0], ".*"), re.escape(name)) for name in listed]
    return [name for name in names if not any(re.fullmatch(pattern, name) for pattern in patterns)]


def _tables(sections: Mapping[str, Mapping[str, str]], header: str) -> Iterator[str]:
    for title, meanings in sections.items():
        yield f"### {title}\n\n{header}\n|---|---|"
        yield from (f"|`{name}`|{meaning}|" for name, meaning in meanings.items())
        yield ""


def page() -> str:
    lines = [INTRODUCTION, "## Files\n", *_tables(MEANINGS["files"], "|File|Holds|")]
    lines += ["## Metrics\n", "Each name ends in its unit. A rate is 0 or 1 for one episode.\n"]
    lines += ["|Metric|In printed tables|Meaning|\n|---|---|---|"]
    lines += [f"|`{name}`|{metric.label}|{MEANINGS['metrics'][name]}|" for name, metric in metrics().items()]
    return "\n".join([*lines, "", "## Columns\n", *_tables(MEANINGS["columns"], "|Column|Meaning|")])
