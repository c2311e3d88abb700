"""Saved policies, and finding a policy by what the user typed."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from adr.control.network import ACTIVATIONS, Layer, NetworkPolicy
from adr.control.policy import Policy
from adr.envs.problem import Problem
from adr.envs.task import Task, make_task
from adr.errors import UserError
from adr.experiment.problems import build_problem
from adr.experiment.spacecraft import same_spacecraft
from adr.options import options
from adr.own.objects import controller_values
from adr.own.plugins import CONTROLLER_NAME, TARGET, trust
from adr.own.sources import edited_parts
from adr.store.run_folder import RunFolder
from adr.tuning.gains import with_tuned_gains
from adr.tuning.laws import TUNABLE

PRETRAINED = Path(__file__).parent / "pretrained"


@dataclass(frozen=True)
class SavedPolicy:
    """The actor with the problem it learned on, from which its estimator and features are rebuilt."""

    problem: Problem
    layers: list[Layer]
    agent: str
    step: int
    command: str
    digest: str = ""  # SHA-256 of the file that it was read from
    monitor: bool = False
    own_sources: dict[str, str] = field(default_factory=dict)  # digests of the own parts that it flies with

    @property
    def law_only(self) -> bool:
        """Whether it steers a law, and never moves it."""
        last = self.layers[-1]
        silent = not (last.module or last.weight.any() or last.bias.any())
        return silent and make_task(self.problem).pipeline().guided

    @property
    def label(self) -> str:
        """Its name in tables and exports. A run's best policy can be the one that it began with."""
        label = self.agent
        if self.law_only:
            label += " (law only)"
        elif not self.step:
            label += " (as it began)" if make_task(self.problem).pipeline().guided else " (as taught)"
        return f"{label} (with edited parts)" if edited_parts(self.own_sources) else label

    def silenced(self) -> "SavedPolicy":
        """The policy whose network always gives zero, so that the law that it steers flies alone."""
        last = self.layers[-1]
        zero = Layer(np.zeros_like(last.weight), np.zeros_like(last.bias), "linear", last.inputs)
        return replace(self, layers=[*self.layers[:-1], zero], step=0)

    def with_authority(self, share: float) -> "SavedPolicy":
        """The policy whose network's output is multiplied by this share."""
        if share == 1:
            return self
        size, last = self.layers[-1].size, len(self.layers)
        scaling = Layer(share * np.eye(size, dtype=np.float32), np.zeros(size, dtype=np.float32), "linear", (last,))
        return replace(self, layers=[*self.layers, scaling])

    def build(self, task: Task | None = None) -> NetworkPolicy:
        if edited := ", ".join(edited_parts(self.own_sources)):
            warnings.warn(
                f"The code of {edited} has been edited since this policy trained with it. The new code is in use.",
                stacklevel=1,
            )
        task = task or make_task(self.problem)
        pipeline = task.monitored(task.pipeline()) if self.monitor else task.pipeline()
        policy = NetworkPolicy(pipeline, self.layers, task.action_low, task.action_high)
        policy.idle_action, policy.flatten = task.idle_action, task.flatten
        return policy

    def save(self, path: Path) -> None:
        from adr.store import tensors

        layers = tensors.to_tensors(
            [{key: value for key, value in asdict(layer).items() if value is not None} for layer in self.layers]
        )
        facts = {"agent": self.agent, "step": self.step, "command": self.command, "monitor": self.monitor}
        if self.own_sources:
            facts["own_sources"] = self.own_sources
        tensors.save(path, "policy", {"problem": self.problem.model_dump(), "layers": layers, **facts})

    def flies(self, problem: Problem) -> bool:
        """Whether that problem's spacecraft is the one that it learned on."""
        return same_spacecraft(self.problem, problem)

    @classmethod
    def read(cls, path: Path) -> "SavedPolicy":
        from adr.store import tensors  # only trained policies need torch

        contents = tensors.to_arrays(tensors.load(path, "policy"))
        try:
            layers = [Layer(**{**layer, "inputs": tuple(layer["inputs"])}) for layer in contents["layers"]]
            problem = Problem.parse(contents["problem"])
            facts = str(contents["agent"]), int(contents["step"]), str(contents["command"])
            digest = hashlib.sha256(path.read_bytes()).hexdigest()
            sources = {str(name): str(value) for name, value in contents.get("own_sources", {}).items()}
            saved = cls(problem, layers, *facts, digest, bool(contents.get("monitor")), sources)
            fits = saved._consistent()
        except (KeyError, TypeError, IndexError, AttributeError):
            fits = False
        if not fits:
            raise UserError(f"{path} is corrupt: its network is incomplete or does not fit its task. Copy it again.")
        return saved

    def _consistent(self) -> bool:
        pipeline = make_task(self.problem).pipeline()
        sizes = [pipeline.output_size]
        for layer in self.layers:
            inputs = sum(sizes[source] for source in layer.inputs) + layer.size * layer.recurrent
            if not layer.module and layer.weight.shape != (inputs, len(layer.bias)):
                return False
            if layer.activation not in (*ACTIVATIONS, "lstm") or (
                layer.norm and not _norm_fits(layer.norm, layer.size)
            ):
                return False
            if layer.module:
                layer(np.zeros((1, inputs)))  # builds it, while its package is allowed
            sizes.append(layer.size)
        return sizes[-1] == pipeline.action_size


def _norm_fits(norm: dict[str, Any], size: int) -> bool:
    return norm["gain"].shape == norm["shift"].shape == (size,) and isinstance(norm["epsilon"], float)


def pretrained_name(problem: Problem) -> str:
    """Return the name of the shipped policy for this spacecraft, if there is one, and otherwise the env's."""
    shipped = (name for name in options("examples") if (PRETRAINED / f"{name}.pt").exists())
    alike = (
        name
        for name in shipped
        if problem.env.get("from_file") and same_spacecraft(problem, build_problem("rigid", spacecraft=name))
    )
    return next(alike, str(problem.env["name"]))


def find(source: str | Path, env: str) -> SavedPolicy | None:
    """The trained policy that `source` names, or None if it can only be a classical controller's name."""
    path = Path(source).expanduser()
    if source == "pretrained":
        path = PRETRAINED / f"{env}.pt"
        if not path.exists():
            shipped = ", ".join(sorted(file.stem for file in PRETRAINED.glob("*.pt")))
            raise UserError(f"No pretrained policy ships for env={env}. Train one, or choose from: {shipped}.")
    elif (
        isinstance(source, str) and source.isidentifier() and not (path.is_file() or RunFolder(path).policy().exists())
    ):
        return None
    return SavedPolicy.read(RunFolder(path).policy() if path.is_dir() else path)


def ready_for(problem: Problem, controller: str) -> Problem:
    law = "pd_tuned" if controller == "guide" else controller
    return with_tuned_gains(problem, law) if law in TUNABLE else problem


def classical_digest(problem: Problem, name: str) -> str:
    return hashlib.sha256(f"{name}\n{problem.model_dump_json()}".encode()).hexdigest()


def classical(task: Task, name: str) -> Policy:
    if name not in task.controllers:
        raise UserError(
            f"policy={name} is not a run folder with a policy, a policy file, or a controller of "
            f"env={task.problem.env['name']}. Its controllers: {', '.join(task.controllers) or 'none'}. "
            "Name your own as module:Name."
        )
    return task.controller(name)


def own_values(source: Any, keywords: Mapping[str, Any] | None = None) -> dict[str, Any] | None:
    """The config of the own controller that the user has just named or given, or None for any other policy."""
    if isinstance(source, str) and CONTROLLER_NAME.fullmatch(source):
        if Path(source).exists():
            return None
        trust({TARGET: source})
    trust(source)
    return controller_values(source, keywords)


def load(source: Any, env: Any = None, **choices: Any) -> Policy:
    if env is None or isinstance(env, str):
        problem = build_problem(env or "rigid", **choices)
    else:
        problem = build_problem(env.unwrapped.task.problem.env["name"], **choices)
        problem = problem.replace(env=env.unwrapped.task.problem.env)
    if own := own_values(source):
        return make_task(problem).own_controller(own)
    saved = find(source, pretrained_name(problem))
    if saved and "spacecraft" in choices and saved.flies(problem):
        del choices["spacecraft"]
    if saved and choices:
        raise UserError(f"A trained policy carries its own settings. Remove {', '.join(choices)}.")
    filtered = "none" if isinstance(env, str | None) else env.unwrapped.task.problem.estimator["name"]
    if not saved and filtered != "none" and "estimator" not in choices:
        warnings.warn(
            f"{source} has no estimator of its own, and gets only what the env observes. "
            f"Move estimator='{filtered}' from gymnasium.make to load_policy.",
            stacklevel=3,
        )
    policy = saved.build() if saved else classical(make_task(ready_for(problem, str(source))), str(source))
    if not isinstance(env, str | None) and filtered == "none":
        env.unwrapped.task.equip(policy.pipeline)
    return policy
