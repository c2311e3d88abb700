"""Run the published studies, keep their tables in docs/thesis/, and make docs/thesis.md from those."""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from adr.evaluation.episodes import Row
from adr.evaluation.text_tables import number
from adr.reporting import sources, tables
from adr.reporting.run_records import read_runs, task_of
from adr.reporting.variants import find_variants
from benchmarks.common import AGENTS, RUNS, timed

DOCS = Path(__file__).parents[1] / "docs"
EARLY = "study=baseline recipe=published env=flexible seed=3"
STUDIES = {  # the commands of each
    "baseline": ["study=baseline env=rigid,flexible seed=3,4,5"],
    "randomisation": ["study=randomisation agent=td7 seed=3"],
    "reward": ["study=reward agent=sac seed=3"],
    "representation": ["study=representation agent=sac seed=3"],
    "observability": ["study=observability agent=sac seed=3"],
    "published": [
        f"{EARLY} agent=sac,td7 steps=100000",
        f"{EARLY} agent=td3 steps=150000",
        f"{EARLY} agent=ppo steps=1000000",
    ],
    "rendezvous_memory": ["study=rendezvous_memory seed=3"],
    "tracking": ["study=tracking seed=3"],
}
KEPT = (*tables.THESIS_METRICS, "held", "base_reward", "success", "tracking_error_deg")
COMPUTE = ("steps", "steps_per_s", "steps_to_pass_pd", "reward_at_100k")
NAMES = ("env", "controller", "policy", "perturbation", "trained_under", "runs")


def _save(name: str, rows: Sequence[Row], values: Sequence[str]) -> None:
    table = pd.DataFrame(rows)
    wanted = [*NAMES, *(value + suffix for value in values for suffix in ("", "_std", sources.SUFFIX))]
    (DOCS / "thesis").mkdir(exist_ok=True)
    table[[key for key in wanted if key in table]].to_csv(DOCS / f"thesis/{name}.csv", index=False, float_format="%.5g")


def run(name: str) -> None:
    for command in STUDIES[name]:
        timed("adr.train", *command.split(), "wandb.mode=disabled", f"hydra.sweep.dir={RUNS / 'thesis' / name}")


def tabulate(name: str) -> None:
    """The runs that have finished."""
    by_env = defaultdict(list)
    for own in read_runs(RUNS / "thesis" / name)[0]:
        by_env[own.settings.env["name"]].append(own)
    results, compute = [], []
    for env, runs in by_env.items():
        variants, task = find_variants(runs)[0], task_of(runs[0].settings.problem)
        by_label = {variant.label: variant for variant in variants}
        for row in sources.beside(tables.robustness(variants, task, filtered=False), variants):
            if variant := by_label.get(row["controller"]):
                place = row["policy"], row["perturbation"]
                seeds = pd.DataFrame(
                    r for own in variant.runs for r in own.comparison if (r["policy"], r["perturbation"]) == place
                )
                row |= {"trained_under": variant.keys["perturb"], f"{task.objective}_std": seeds[task.objective].std()}
            results.append(row | {"env": env})
        compute += [row | {"env": env} for row in sources.beside_compute(tables.compute(variants, task), variants)]
    _save(name, results, KEPT)
    if name == "published":
        _save("published_compute", compute, COMPUTE)


def _cell(row: Any, metric: str) -> str:
    """Ours, with any deviation over seeds, and the source's in brackets."""
    ours, spread, theirs = (row.get(metric + suffix, float("nan")) for suffix in ("", "_std", sources.SUFFIX))
    text = ("–" if pd.isna(ours) else number(ours)) + ("" if pd.isna(spread) else f" ± {spread:.1f}")
    return text + ("" if pd.isna(theirs) else f" ({number(theirs)})")


def _markdown(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"|{'|'.join(line)}|" for line in (header, ["---"] * len(header), *lines))


def _read(name: str) -> pd.DataFrame | None:
    path = DOCS / f"thesis/{name}.csv"
    return pd.read_csv(path) if path.exists() else None


def robustness(env: str, metric: str) -> str:
    """Empty for a model that has not been run."""
    if (table := _read("baseline")) is None or (table := table[table["env"] == env]).empty:
        return ""
    table = table.drop(columns=table.filter(like="_std")).set_index(["controller", "policy", "perturbation"])
    columns = [*((agent, policy) for policy in tables.AGENT_POLICIES for agent in AGENTS), ("pd", "classical")]
    conditions = table.index.get_level_values("perturbation").unique()
    rows = table.to_dict("index")
    lines = [[f"`{name}`", *(_cell(rows.get((*own, name), {}), metric) for own in columns)] for name in conditions]
    return _markdown(["Under", *(f"{agent.upper()}, {policy}" for agent, policy in columns[:-1]), "PD"], lines)


def variants_of(
    name: str, metrics: Sequence[str], policy: str = "best", rivals: Sequence[str] = (), under: str = ""
) -> str:
    """Each variant under that perturbation, or else under what it trained on."""
    if (table := _read(name)) is None:
        return "**This has not been run.**"
    if "policy" in table:
        own = table["policy"].eq(policy) & table["perturbation"].eq(under or table["trained_under"])
        conditions = [under] if under else table["trained_under"]
        table = table[own | (table["controller"].isin(rivals) & table["perturbation"].isin(conditions))]
    table = table.sort_values("env", kind="stable")
    lines = [
        [row["env"], row["controller"], str(row["runs"]), *(_cell(row, m) for m in metrics)]
        for _, row in table.iterrows()
    ]
    return _markdown(["Model", "Controller", "Runs", *(f"`{metric}`" for metric in metrics)], lines)


def commands(name: str) -> str:
    return "\n".join(["```bash", *(f"python -m adr.train {command}" for command in STUDIES[name]), "```"])


def page() -> str:
    template = jinja2.Environment(trim_blocks=True).from_string(Path(__file__).with_suffix(".md.j2").read_text("utf-8"))
    return (
        template.render(robustness=robustness, variants_of=variants_of, commands=commands, five=tables.THESIS_METRICS)
        + "\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", choices=[*STUDIES, []], help="none: only make the page")
    parser.add_argument("--finished", action="store_true", help="train nothing, and keep what has finished so far")
    arguments = parser.parse_args()
    for study in arguments.studies:
        if not arguments.finished:
            run(study)
        tabulate(study)
    (DOCS / "thesis.md").write_text(page(), encoding="utf-8")
