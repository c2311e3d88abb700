"""A verification's table of checks: as the rows of its CSV file, and as cells for people to read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from adr.evaluation.text_tables import number, text_table
from adr.evaluation.verification.checks import CHECKS, verdict
from adr.evaluation.verification.evidence import Evidence
from adr.evaluation.verification.failures import Failure
from adr.evaluation.verification.stability import MARGINS

Limits = Mapping[str, float | None]
PROBABILITIES = "held_probability", "kept_out"


def csv_rows(found: Evidence, limits: Limits, failures: Sequence[Failure]) -> list[dict[str, Any]]:
    failed = {failure.check: failure for failure in failures}
    return [
        {
            "check": check,
            "value": value,
            "limit": limits[check],
            "verdict": verdict(check, found.judged(check), limits[check]),
            "worst_value": found.judged(check) if check in MARGINS else None,
            "worst_model": found.worst_model(check),
            "small_signal_value": found.margins.worst.get(check),
            "seen": found.seen.get(check),
            "cause": failed[check].cause if check in failed else None,
            "remedy": failed[check].remedy if check in failed else None,
        }
        for check, value in found.values.items()
    ]


def _shown(found: Evidence, check: str, value: float, search_ends: Mapping[str, float]) -> str:
    """Write a value. A + marks a margin whose search ended early, and "seen" a sample too small for a bound."""
    if math.isnan(value):
        return "none" if math.isnan(seen := found.seen.get(check, math.nan)) else f"{number(seen)} seen"
    if check in PROBABILITIES:
        return f"{value:.5f}"
    if swept := found.sweeps.get(check):
        end = swept.values[-1] if swept.is_cut else search_ends[check]
        if value >= end * (1 - 1e-9):
            return f"{value:.3g}+"
    return number(value)


def cells(
    found: Evidence, rival: Evidence | None, limits: Limits, search_ends: Mapping[str, float]
) -> list[dict[str, str]]:
    rows = []
    for check, value in found.values.items():
        (label, is_least), limit, judged = CHECKS[check], limits[check], found.judged(check)
        has_worst = check in MARGINS and found.margins.models > 1
        row = {
            "label": label,
            "shown": _shown(found, check, value, search_ends),
            "worst": _shown(found, check, judged, search_ends) if has_worst else "",
            "bound": "" if limit is None else f"{'>=' if is_least else '<='} {limit:g}",
            "verdict": verdict(check, judged, limit),
        }
        if rival:
            row["rival"] = _shown(rival, check, rival.judged(check), search_ends)
            row["rival_verdict"] = verdict(check, rival.judged(check), limit)
        rows.append(row)
    return rows


def as_text(rows: Sequence[Mapping[str, str]], rival_name: str) -> str:
    header = {"label": "Check", "shown": "Value", "worst": "Worst model", "bound": "Limit", "verdict": "Verdict"}
    if "rival" in rows[0]:
        header["rival"] = rival_name
    return text_table([*header.values()], [[row[key] for key in header] for row in rows], label_count=1)
