"""Default runs on Envisat, on the exact model and on wrong ones."""

from itertools import product

from benchmarks.common import AGENTS, README, SEED, SEEDS, Row, table_of
from benchmarks.pairs import beside_law, best_policy

WRONG = {"wrong_model": None}
# Nothing was tuned on these. Each has a perturbation, and an uncertainty that the controller is not told of.
HARDER = {
    "`wrong_model`, 1.5 times as large": ({"wrong_model": 1.5}, {}),
    "`wrong_model`, and each mode's damping wrong by up to 80%": (WRONG, {"damping": 0.8}),
    "`wrong_model`, and each mode's coupling wrong by up to 10%": (WRONG, {"coupling": 0.1}),
}
METHODS = ("", "curriculum=ramp", "curriculum=adversary", "critic_observation=truth")


def _on_both_models(command: str, seed: int, wrong: dict = WRONG) -> list[Row]:
    saved = best_policy(command, seed)
    return [
        {"model": model, "seed": seed} | beside_law(saved, saved.problem.replace(perturb=perturb), seed)
        for model, perturb in (("exact", {}), ("wrong", wrong))
    ]


def flexible(seed: int, agent: str) -> list[Row]:
    command = README if agent == "td7" else f"env=flexible agent={agent}"
    return [{"agent": agent.upper()} | row for row in _on_both_models(command, seed)]


def quiet() -> list[Row]:
    return _on_both_models("env=quiet agent=ppo", SEED, WRONG | {"gyro_noise": 0.0})


def each_error() -> list[Row]:
    saved = best_policy(README)
    problem, rows = saved.problem, []
    names = dict.fromkeys([*problem.env["robustness"], "attitude_noise", "modal", "delay"])
    alone = {f"`{name}`": ({name: None}, {}) for name in names if name not in WRONG}
    for label, (perturb, uncertainty) in (alone | HARDER).items():
        case = problem.replace(perturb=perturb)
        if uncertainty:
            case = case.with_env(spacecraft=problem.env["spacecraft"] | {"uncertainty": uncertainty})
        rows.append({"under": label} | beside_law(saved, case))
    return rows


def method(change: str) -> list[Row]:
    saved, label = best_policy(f"env=flexible agent=ppo {change}"), f"`{change}`" if change else "The default"
    return [{"method": label} | beside_law(saved, saved.problem.replace(perturb=WRONG))]


TABLES = {
    "flexible": table_of(flexible, product(SEEDS, AGENTS)),
    "each_error": table_of(each_error),
    "quiet": table_of(quiet),
    "curricula": table_of(method, METHODS),
}
