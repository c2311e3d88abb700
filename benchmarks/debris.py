"""Unknown debris, failing hardware and bad sensors: `pd_tuned` with each estimator, and the agent."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import EVALUATION, Table, fly
from adr.evaluation.trials import Trial
from adr.experiment.problems import build_problem
from adr.options import options
from adr.policies import PRETRAINED, SavedPolicy
from adr.tuning.gains import with_tuned_gains
from benchmarks.common import main, print_table

EPISODES, GOOD_EPISODES, RANDOM_DEBRIS, SENSOR_EPISODES = 1000, 1109, 200, 300
NAMING_STEPS, TURNED_RAD, INERTIA_TOLERANCE = 20, 0.1, 0.1
ENOUGH_HELD = 0.99
GUIDE = "benchmarks/guide_satellite.yaml"
THRUSTER_FAILURES = ("thruster_off", "thruster_weak", "thruster_open")


@cache
def tuned(spacecraft: str, estimator: str) -> Problem:
    problem, path = build_problem("rigid", estimator=estimator, spacecraft=spacecraft), PRETRAINED / f"{spacecraft}.pt"
    if path.exists() and estimator == "adaptive":  # a run keeps the gains that were tuned for it
        problem = problem.with_env(pd_tuned=SavedPolicy.read(path).problem.env["pd_tuned"])
    return with_tuned_gains(problem)


def law(problem: Problem) -> Policy:
    return make_task(problem).controller("pd_tuned")


def controllers(spacecraft: str) -> dict[str, Policy]:
    found = {f"pd_tuned+{estimator}": law(tuned(spacecraft, estimator)) for estimator in ("adaptive", "identifying")}
    if (path := PRETRAINED / f"{spacecraft}.pt").exists():
        found["pretrained"] = SavedPolicy.read(path).build()
    return found


def changed(problem: Problem, **keys: Any) -> Problem:
    return problem.with_env(spacecraft=problem.env["spacecraft"] | keys)


def cell(table: Table, chosen: Any = slice(None)) -> str:
    propellant = f"; {table['propellant_kg'][chosen].mean():.2f} kg" if "propellant_kg" in table else ""
    return f"{table['held'][chosen].mean():.3f}; {table['settling_time_s'][chosen].mean():.1f} s{propellant}"


class Watch:
    """What the identifier reports during one batch of episodes, against the truth."""

    def __init__(self, task: PostCapture) -> None:
        self.task, self.rows, self.step = task, np.arange(task.count), -1
        self.named, self.used = np.full((2, task.count), np.inf)
        self.reported, self.turned_rad = np.zeros(task.count, dtype=bool), np.zeros((task.count, 3))
        self.inertia_error = np.full((task.count, 3), np.nan)

    def __call__(self) -> None:
        task, self.step = self.task, self.step + 1
        if not self.step:
            self.debris, (self.actuator, self.onset) = (
                task.plant.truth.debris.copy(),
                task.plant.truth.failure.T.astype(int),
            )
        if not task.intake:
            return
        at, signals = task.intake.stages[0].parameters.at, task.signals()
        failed = task.intake_output[:, at.status : at.stuck] > 0
        self.reported |= failed.any(axis=1)
        used = (task.commands[self.rows, self.actuator] != 0) & (self.step > self.onset)
        self.used = np.minimum(self.used, np.where(used, self.step - 1, np.inf))
        alone = failed[self.rows, self.actuator] & (failed.sum(axis=1) == 1)
        self.named = np.minimum(self.named, np.where(alone, self.step, np.inf))
        slewing = np.isnan(self.inertia_error[:, 0])
        self.turned_rad += slewing[:, None] * np.abs(task.state[:, 4:7]) * task.period_s
        arrived = slewing & (signals["angle_deg"] < np.degrees(task.craft.angle_limit_rad))
        errors = [signals[f"inertia_{axis}"] / signals[f"true_inertia_{axis}"] - 1 for axis in "xyz"]
        self.inertia_error[arrived] = np.transpose(errors)[arrived]

    def named_in_time(self) -> str:
        """Of the episodes in which the actuator was commanded after it failed, or stuck."""
        lag = self.named - np.where(self.used < np.inf, self.used, np.nan)
        return f"{(lag[~np.isnan(lag)] <= NAMING_STEPS).mean():.3f}"

    def inertia_found(self) -> str:
        """The share of the axes that turned, on first arrival."""
        return f"{(np.abs(self.inertia_error) <= INERTIA_TOLERANCE)[self.turned_rad > TURNED_RAD].mean():.3f}"


def watched(problem: Problem, policy: Policy, episodes: int, seed: int) -> tuple[Table, Watch]:
    task = make_task(problem, episodes, (seed, EVALUATION))
    assert isinstance(task, PostCapture)
    return fly(task, policy, None, watch := Watch(task)), watch


def random_debris(rng: np.random.Generator) -> dict[str, Any]:
    """A box of 100 kg to 8 t and 40 to 400 kg/m³, held by one end, and up to 0.3 m off the chaser's axis."""
    mass_kg = float(np.exp(rng.uniform(np.log(100), np.log(8000))))
    sides_m = (mass_kg / np.exp(rng.uniform(np.log(40), np.log(400)))) ** (1 / 3) * np.exp(
        rng.uniform([0, -0.5, -0.5], [0.7, 0, 0])
    )
    axes = Rotation.from_rotvec(rng.normal(0, 0.1, 3)).as_matrix()
    inertia = (axes * mass_kg / 12 * ((sides_m**2).sum() - sides_m**2)) @ axes.T
    position = [1.5 + float(sides_m[0]) / 2, *rng.uniform(-0.3, 0.3, 2).tolist()]
    return {"mass": mass_kg, "inertia": inertia.tolist(), "position": position}


def unlisted(problem: Problem, policy: Policy, debris: Sequence[dict[str, Any]], seed: int) -> Table:
    """Five episodes of each. The controller and its actuation know only the file's own list."""
    tables = []
    for first in range(0, len(debris), 16):
        chosen = debris[first : first + 16]
        task = make_task(problem, 5 * len(chosen), (seed, EVALUATION, first))
        assert isinstance(task, PostCapture)
        own = make_task(changed(problem, debris=chosen))
        assert isinstance(own, PostCapture)
        rigid = {"coupling": 0 * task.craft.catalogue.coupling, "owners": task.craft.catalogue.owners}
        task.plant.craft = replace(task.plant.craft, catalogue=own.craft.catalogue._replace(**rigid))
        draws = task.draw(task.count)
        task.plant.named(draws["draws"])["debris"][:, 0] = ndtri((np.arange(task.count) // 5 + 0.5) / len(chosen))
        tables.append(fly(task, policy, draws))
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def servicer(seeds: Sequence[int]) -> None:
    problem, rng = tuned("servicer", "identifying"), np.random.default_rng(seeds[0])
    listed, others = problem.env["spacecraft"]["debris"], [random_debris(rng) for _ in range(RANDOM_DEBRIS)]
    rows = {name: {"Debris": name} for name in (*(entry["name"] for entry in listed), "All four", "Not in the list")}
    for name, policy in controllers("servicer").items():
        table, watch = watched(problem, policy, EPISODES, seeds[0])
        for index, entry in enumerate(listed):
            rows[entry["name"]][name] = cell(table, watch.debris == index)
        rows["All four"][name], rows["Not in the list"][name] = (
            cell(table),
            cell(unlisted(problem, policy, others, seeds[0])),
        )
    print_table(list(rows.values()))


def specialists(seeds: Sequence[int]) -> None:
    """`pd_tuned` for the list, over `pd_tuned` tuned for one debris alone. Three unlisted ones stand for the 200."""
    problem, rng, rows = tuned("servicer", "identifying"), np.random.default_rng(seeds[0]), []
    listed, others = (
        problem.env["spacecraft"]["debris"],
        sorted((random_debris(rng) for _ in range(RANDOM_DEBRIS)), key=lambda d: d["mass"]),
    )
    table, watch = watched(problem, law(problem), EPISODES, seeds[0])
    for index, entry in enumerate([*listed, *others[RANDOM_DEBRIS // 6 :: RANDOM_DEBRIS // 3]]):
        alone = with_tuned_gains(changed(problem, debris=[entry]).with_env(pd_tuned=None))
        own = Trial(alone, EPISODES // 4, (seeds[0], EVALUATION)).fly(law(alone))["settling_time_s"].mean()
        if index < len(listed):
            general = table["settling_time_s"][watch.debris == index].mean()
        else:
            general = unlisted(problem, law(problem), [entry] * (EPISODES // 20), seeds[0])["settling_time_s"].mean()
        rows.append(
            {
                "Debris": entry.get("name") or f"Unlisted, {entry['mass']:.0f} kg",
                "Alone (s)": f"{own:.1f}",
                "Ratio": f"{general / own:.2f}",
            }
        )
    print_table(rows)


def failures(seeds: Sequence[int]) -> None:
    rows = []
    for spacecraft, names in (
        ("envisat_stack", THRUSTER_FAILURES),
        ("servicer", THRUSTER_FAILURES),
        (GUIDE, ("wheel_off", "wheel_reversed")),
    ):
        for name in (None, *names):
            problem, row = (
                tuned(spacecraft, "identifying").replace(perturb={name: None} if name else {}),
                {"Spacecraft": spacecraft, "Failure": name or "none"},
            )
            for label, policy in controllers(spacecraft).items():
                table, watch = watched(problem, policy, EPISODES if name else GOOD_EPISODES, seeds[0])
                row[label] = cell(table)
                if label == "pd_tuned+identifying":
                    if name == "thruster_open":
                        watch.used = watch.onset.astype(float)
                    row["Named"] = watch.named_in_time() if name else f"{watch.reported.sum()} false"
                    row["Inertia"] = watch.inertia_found()
            rows.append(row)
    print_table(rows)


def held_by_law(problem: Problem, seed: int) -> float:
    return Trial(problem, SENSOR_EPISODES, (seed, EVALUATION)).fly(law(problem))["held"].mean()


def sensors(seeds: Sequence[int]) -> None:
    """The share that `pd_tuned` holds, with the gains of the plain file. If that is too few, with gains tuned anew."""
    rows = []
    for name in options("examples"):
        identifies = make_task(build_problem("rigid", spacecraft=name)).craft.calls_for_identification  # type: ignore[attr-defined]
        problem = tuned(name, "identifying" if identifies else "adaptive")
        period_s, stated = make_task(problem).period_s, problem.env["spacecraft"]["sensors"]
        cases = {
            "`bad_samples`": problem.replace(perturb={"bad_samples": None}),
            "A fix every fourth period": changed(problem, sensors=stated | {"tracker_period": 4 * period_s}),
            "Fixes two periods late": changed(problem, sensors=stated | {"tracker_delay": 2 * period_s}),
        }
        row = {"Spacecraft": name}
        for label, case in cases.items():
            row[label] = f"{(held := held_by_law(case, seeds[0])):.3f}"
            if held < ENOUGH_HELD and not case.perturb:
                row[label] += f"; retuned {held_by_law(with_tuned_gains(case.with_env(pd_tuned=None)), seeds[0]):.3f}"
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {table.__name__: table for table in (servicer, specialists, failures, sensors)}, seeds=[3])
