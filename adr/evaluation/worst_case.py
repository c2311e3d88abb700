"""`suite=worst_case`: search starts and model parameters for failures, and save them for replay."""

import json
from pathlib import Path

import numpy as np

from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.episodes import Table, fly, joined, rank
from adr.evaluation.key_metrics import success_metric
from adr.evaluation.trials import Trial
from adr.files import write_text
from adr.store.migrate import FORMAT_VERSION, upgraded
from adr.user_text import read_text

ROUNDS = 8
ELITE_SHARE = 0.15
SIGMA_LIMIT = 3.0  # No draw lies further from its mean.
MAX_BYTES = 100_000_000
ALTERATIONS = {"torque_factor": 1.0, "added_delay_s": 0.0}  # A case that fails a margin has other values of these.


def search(policy: Policy, trial: Trial) -> tuple[Trial, Table]:
    """Search an episode's draws for failures, by the cross-entropy method.

    Return every failure, worst first, or else the one worst episode. Also return the metrics of all that were flown.
    """
    if not trial.task(1).magnitudes and not trial.task(1).states_uncertainty:
        trial = trial.under(dict.fromkeys(trial.task(1).uncertainties) | trial.problem.own_perturbations)
    task = trial.task()
    success, rng = success_metric(task, "worst_case").name, np.random.default_rng(trial.seed)
    mean, spread, seen = np.zeros(task.draw_size), np.ones(task.draw_size), []
    tables = []
    for _ in range(ROUNDS):
        draws = np.clip(rng.normal(mean, spread, (task.count, task.draw_size)), -SIGMA_LIMIT, SIGMA_LIMIT)
        streams = rng.integers(2**53, size=task.count, dtype=np.uint64)
        tables.append(table := fly(task, policy, {"draws": draws, "stream": streams}))
        merit = np.column_stack(rank(table, (success, *task.ranking, "reward"), task.all_metrics))
        seen.append((merit, draws, streams))
        elite = draws[np.lexsort(merit.T[::-1])[: max(2, round(ELITE_SHARE * task.count))]]
        mean, spread = elite.mean(axis=0), np.maximum(elite.std(axis=0), 0.5)
    merit, draws, streams = (np.concatenate(part) for part in zip(*seen, strict=True))
    failures = int((merit[:, 0] == 0).sum())
    worst = np.lexsort(merit.T[::-1])[: max(1, failures)]
    cases = Trial(trial.problem, len(worst), trial.seed, {"draws": draws[worst], "stream": streams[worst]})
    return cases, joined(tables)


def save_cases(path: Path, cases: Trial) -> None:
    episodes = {name: values.tolist() for name, values in (cases.options or {}).items()}
    write_text(path, json.dumps({"format_version": FORMAT_VERSION, "problem": cases.problem.model_dump(), **episodes}))


def read_cases(path: Path, case: int | None) -> Trial:
    """Read every saved case, or only the one numbered `case`, counted from 1."""
    text = read_text(path, MAX_BYTES)
    try:
        saved = upgraded(json.loads(text), path, "file of worst cases")
        problem = Problem.parse(saved["problem"])
        streams = np.array(saved["stream"], dtype=np.uint64)
        draws = np.array(saved["draws"], dtype=np.float64).reshape(len(streams), make_task(problem).draw_size)
        options = {"draws": draws, "stream": streams}
        for name in ALTERATIONS.keys() & saved.keys():
            options[name] = np.array(saved[name], dtype=np.float64).reshape(len(streams))
    except UserError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise UserError(f"{path} is corrupt. Give the worst_cases.json that suite=worst_case wrote.") from None
    if case is not None and case > len(streams):
        raise UserError(f"case={case} is out of range: {path} holds cases 1 to {len(streams)}.")
    chosen = slice(None) if case is None else slice(case - 1, case)
    return Trial(problem, len(streams[chosen]), (0, 0), {name: rows[chosen] for name, rows in options.items()})
