"""The sources' own figures, to print beside ours. Each row of published/ names the table that it is from."""

import csv
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from adr.evaluation.episodes import Row
from adr.reporting.variants import Variant

SUFFIX = "_published"
STUDIED_OBSERVATIONS = ("euler", "mrp", "full")


@cache
def figures() -> dict[tuple[str, str], dict[str, list[Row]]]:
    """Return the published rows by env and agent, and then by the overrides that make their variant."""
    found: Any = defaultdict(lambda: defaultdict(list))
    for path in sorted(files("adr.reporting").joinpath("published").iterdir(), key=str):
        for row in csv.DictReader(path.read_text("utf-8").splitlines()):
            if row["value"]:
                found[row["env"], row["agent"]][row["variant"]].append(row | {"value": float(row["value"])})
    return dict(found)


def _matches(overrides: str, keys: Mapping[str, Any]) -> bool:
    pairs = (word.partition("=") for word in overrides.split())
    return all(value and keys.get(key) == yaml.safe_load(value) for key, _, value in pairs)


def of_variant(variant: Variant) -> list[Row]:
    """Return the published rows for this variant. It has none if it changes what no source changed."""
    keys = variant.keys
    listed = {} if keys["spacecraft"] else figures().get((keys["env"], keys["agent"]), {})
    match = max((overrides for overrides in listed if overrides and _matches(overrides, keys)), key=len, default="")
    changed = {key for key in variant.changed if f"{key}=" not in match}
    changed |= {"perturb"} if keys["perturb"] != "none" and "perturb=" not in match else set()
    changed |= {"observation"} if keys["observation"] in STUDIED_OBSERVATIONS and "observation=" not in match else set()
    return [] if changed or variant.methods else listed.get(match, [])


def beside(rows: Sequence[Row], variants: Sequence[Variant]) -> list[Row]:
    """Return the rows, with a further column for each value that a source has too, and one that names the tables."""
    known = {variant.label: of_variant(variant) for variant in variants}
    env, from_file = variants[0].keys["env"], any(variant.keys["spacecraft"] for variant in variants)
    joined = []
    for row in rows:
        classical = row.get("policy") == "classical" and not from_file
        theirs = (
            figures().get((env, row["controller"]), {}).get("", []) if classical else known.get(row["controller"], [])
        )
        place = row.get("policy", ""), row.get("perturbation", "none")
        found = [entry for entry in theirs if entry["metric"] in row and entry["perturbation"] == place[1]]
        found = [entry for entry in found if entry["policy"] in ("", place[0]) and not entry["metric"].endswith("_std")]
        tables = {"published_in": ", ".join(dict.fromkeys(entry["source_table"] for entry in found))} if found else {}
        joined.append(row | {entry["metric"] + SUFFIX: entry["value"] for entry in found} | tables)
    return joined


def beside_compute(rows: Sequence[Row], variants: Sequence[Variant]) -> list[Row]:
    """The thesis passes its own controller by reward, so its figures for passing belong to that column alone."""
    joined = beside(rows, variants)
    for row in joined:
        row.pop("time_to_pass_s" + SUFFIX, None)
        if "steps_to_pass" + SUFFIX in row:
            row["steps_to_pass_pd" + SUFFIX] = row.pop("steps_to_pass" + SUFFIX)
    return joined
