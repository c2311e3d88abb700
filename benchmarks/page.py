"""Make docs/results.md from the tables in docs/results/ and from results.md.j2."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from adr.files import write_text
from benchmarks.common import RELEASE, ROOT, markdown, spread

PAGE, TABLES_FOLDER = ROOT / "docs/results.md", ROOT / "docs/results"
Column = tuple[str, str] | tuple[str, str, int]  # It has a title, a key and any number of decimals.


def read(name: str, **wanted: Any) -> pd.DataFrame:
    """Return the rows of a table that have these values."""
    rows = pd.read_csv(TABLES_FOLDER / f"{name}.csv", keep_default_na=False, na_values=[""], dtype={"commit": str})
    for key, value in wanted.items():
        rows = rows[rows[key] == value]
    return rows


def _checks(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split())


def _cell(values: pd.Series, digits: int | None = None) -> str:
    values = values.dropna()
    if values.name == "fails":
        return f"**It fails {_checks(values.iloc[0])}.**" if len(values) else "It passes."
    if values.empty:
        return ""
    if values.name == "warned_of":
        return _checks(values.iloc[0])
    return spread(values, digits) if pd.api.types.is_numeric_dtype(values) else values.iloc[0]


def table(rows: pd.DataFrame, by: Sequence[str], *columns: Column) -> str:
    """Return a line for each value of `by`. Where that has several rows, a cell is their mean and deviation."""
    groups = (group for _, group in rows.groupby(list(by), sort=False))
    return markdown([{title: _cell(group[key], *digits) for title, key, *digits in columns} for group in groups])


def page() -> str:
    """A page whose figures came from several commits or machines would mislead, so it is refused."""
    origins = read("origins")
    if len(places := origins[["commit", "processor", "cores"]].drop_duplicates()) > 1:
        raise SystemExit(f"The tables have several origins. Measure them all again.\n{origins}")
    template = Path(__file__).with_name("results.md.j2").read_text("utf-8")
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    facts = dict(places.iloc[0]) | {"release": RELEASE, "hours": origins["cpu_s"].sum() / 3600}
    return environment.from_string(template).render(read=read, table=table, spread=spread, **facts)


def write_page() -> None:
    write_text(PAGE, page())
