"""Compile what a command will need before it begins, side by side where there are cores for it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from adr.agents.cpu.machine import ALONE, execute
from adr.control.laws.braking import FIRST_GUESS
from adr.control.policy import Law
from adr.dynamics.jit import Bound, compile_kernel, rehearsal
from adr.envs.problem import Problem
from adr.envs.task import make_task
from adr.own.plugins import is_part
from adr.parallel.forks import side_by_side
from adr.progress import advance, progress


def _one_step(problem: Problem, controllers: Sequence[str] | None) -> None:
    """Fly one period with the agent's pipeline, and with these controllers. None stands for all."""
    if problem.env.get("from_file"):  # any gains compile alike
        problem = problem.with_env(pd_tuned={problem.estimator["name"]: FIRST_GUESS})
    task = make_task(problem, seed=0)
    named = [name for name in task.controllers if controllers is None or name in controllers]
    for policy in (Law(task.monitored(task.pipeline())), *map(task.controller, named)):
        policy.pipeline.allocate(1)
        for leader in (None, task.equip(policy.pipeline)):
            policy.pipeline.follow(leader)
            policy.pipeline(task.reset(), task.action)
        task.step(task.action)


def _compile(compiled: Any, signature: tuple[Any, ...]) -> None:
    compile_kernel(compiled, signature)
    advance(compiled._cache.code(signature).size())


def compile_ahead(
    problem: Problem, controllers: Sequence[str] | None, meanwhile: Callable[[], object] | None = None
) -> None:
    """A run that trains gives `meanwhile`, which this process does first. Kernels come back through the cache."""
    if is_part(problem.env) or problem.env.get("task") == "external":
        return
    with rehearsal() as uncompiled, np.errstate(all="ignore"):
        if meanwhile:
            Bound(execute)(ALONE, ALONE, 0, 1)
        for estimator in dict.fromkeys([problem.estimator["name"], *(["none"] if controllers is None else [])]):
            with suppress(Exception):  # its values are nonsense, and a real fault will show again in its own place
                bare = problem.without_own_parts()
                _one_step(bare.replace(estimator=bare.estimator | {"name": estimator}), controllers)
    sizes = {(compiled, signature): compiled._cache.code(signature).size() for compiled, signature in uncompiled}
    if sizes:
        jobs: list[Callable[[], object]] = [
            partial(_compile, *kernel) for kernel in sorted(sizes, key=sizes.__getitem__, reverse=True)
        ]
        with progress("Compiling", sum(sizes.values()), warms_up=False):
            side_by_side([meanwhile, *jobs] if meanwhile else jobs)
