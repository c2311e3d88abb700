"""`servicer` with each debris and with failed thrusters: a default run's policy beside its law."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import EVALUATION, fly
from adr.evaluation.episodes import Table as Flights
from adr.evaluation.trials import Trial
from benchmarks.common import SEED, Row, table_of
from benchmarks.pairs import EPISODES, agent_and_law, beside_law, best_policy, figures

SERVICER = "spacecraft=servicer agent=ppo"
RANDOM_DEBRIS = 200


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


def unlisted(problem: Problem, policy: Policy, debris: Sequence[dict[str, Any]], seed: int) -> Flights:
    """Five episodes of each. The controller and its actuation know only the file's own list."""
    tables = []
    for first in range(0, len(debris), 16):
        chosen = debris[first : first + 16]
        task = make_task(problem, 5 * len(chosen), (seed, EVALUATION, first))
        assert isinstance(task, PostCapture)
        own = make_task(problem.with_env(spacecraft=problem.env["spacecraft"] | {"debris": chosen}))
        assert isinstance(own, PostCapture)
        rigid = {"coupling": 0 * task.craft.catalogue.coupling, "owners": task.craft.catalogue.owners}
        task.plant.craft = replace(task.plant.craft, catalogue=own.craft.catalogue._replace(**rigid))
        draws = task.draw(task.count)
        task.plant.named(draws["draws"])["debris"][:, 0] = ndtri((np.arange(task.count) // 5 + 0.5) / len(chosen))
        tables.append(fly(task, policy, draws))
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def each_debris() -> list[Row]:
    saved, rng = best_policy(SERVICER), np.random.default_rng(SEED)
    problem, others = saved.problem, [random_debris(rng) for _ in range(RANDOM_DEBRIS)]
    names = [entry["name"] for entry in problem.env["spacecraft"]["debris"]]
    rows = {name: {"debris": name} for name in (*names, "Not in the list")}
    for prefix, policy in agent_and_law(saved).items():
        for number, flights in pd.DataFrame(Trial(problem, EPISODES, (SEED, EVALUATION)).fly(policy)).groupby("debris"):
            rows[names[int(number) - 1]] |= figures(flights, prefix)
        rows["Not in the list"] |= figures(unlisted(problem, policy, others, SEED), prefix)
    return list(rows.values())


def failure(name: str) -> list[Row]:
    saved = best_policy(SERVICER)
    return [{"failure": name} | beside_law(saved, saved.problem.replace(perturb={name: None}))]


TABLES = {
    "debris": table_of(each_debris),
    "failures": table_of(failure, ("thruster_off", "thruster_weak", "thruster_open", "bad_samples")),
}
