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
    """For each env and agent, and for each variant as its overrides."""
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
    """A variant that changes what no source changed has none."""
    keys = variant.keys
    listed = {} if keys["spacecraft"] else figures().get((keys["env"], keys["agent"]), {})
    own = max((overrides for overrides in listed if overrides and _matches(overrides, keys)), key=len, default="")
    changed = {key for key in variant.changed if f"{key}=" not in own}
    changed |= {"perturb"} if keys["perturb"] != "none" and "perturb=" not in own else set()
    changed |= {"observation"} if keys["observation"] in STUDIED_OBSERVATIONS and "observation=" not in own else set()
    return [] if changed else listed.get(own, [])


def beside(rows: Sequence[Row], variants: Sequence[Variant]) -> list[Row]:
    """The rows, with a further column for each value that a source has too, and one that names the tables."""
    known = {variant.label: of_variant(variant) for variant in variants}
    env, own_spacecraft = variants[0].keys["env"], any(variant.keys["spacecraft"] for variant in variants)
    joined = []
    for row in rows:
        classical = row.get("policy") == "classical" and not own_spacecraft
        theirs = (
            figures().get((env, row["controller"]), {}).get("", []) if classical else known.get(row["controller"], [])
        )
        place = row.get("policy", ""), row.get("perturbation", "none")
        found = [own for own in theirs if own["metric"] in row and own["perturbation"] == place[1]]
        found = [own for own in found if own["policy"] in ("", place[0]) and not own["metric"].endswith("_std")]
        tables = {"published_in": ", ".join(dict.fromkeys(own["source_table"] for own in found))} if found else {}
        joined.append(row | {own["metric"] + SUFFIX: own["value"] for own in found} | tables)
    return joined


def beside_compute(rows: Sequence[Row], variants: Sequence[Variant]) -> list[Row]:
    """The thesis passes its own controller by reward, so its figures for passing belong to that column alone."""
    joined = beside(rows, variants)
    for row in joined:
        row.pop("time_to_pass_s" + SUFFIX, None)
        if "steps_to_pass" + SUFFIX in row:
            row["steps_to_pass_pd" + SUFFIX] = row.pop("steps_to_pass" + SUFFIX)
    return joined
