"""Replay an agent's update only for as long as that is shown to equal running it.

Each check runs the update as plain torch, as the recording in use and as a fresh one. The first two calls are checked,
and then calls at growing intervals. Between checks, the agent's plain attributes that the update reads must keep their
values. Checks follow from counts that a checkpoint holds, so a resumed run takes the same path as an unbroken one.
"""

import sys
from collections.abc import Callable, Hashable
from dataclasses import asdict, dataclass, field
from itertools import zip_longest
from typing import Any

import torch
from torch import Tensor, nn

from adr.agents.cpu.recording import Recording
from adr.agents.cpu.switch import collecting, is_tuned, plain_torch
from adr.agents.cpu.watching import PlainRun

CHECK_GROWTH = 4
TOLERANCE, ROUNDING = 0.01, 1e-5  # of what the update changed; of the values themselves


@dataclass
class _History:
    """The checks so far of one path through the update."""

    calls: int = 0
    next_check: int = 1
    doubted: bool = False  # the last check differed from plain torch, as a tie that rounds the other way may
    reads: dict[str, Any] = field(default_factory=dict)


class _Unfit(Exception):
    """Says why the update cannot be replayed."""


def _close(plain: PlainRun, tuned: list[Tensor]) -> bool:
    for before, ours, theirs in zip_longest(plain.before, tuned, plain.after, fillvalue=torch.zeros(())):
        ours, theirs = ours.double(), theirs.double()
        allowed = TOLERANCE * (theirs - before).norm() + ROUNDING * theirs.norm()
        if ours.shape != theirs.shape or not ((ours - theirs).norm() <= allowed or not allowed.isfinite()):
            return False
    return True


def _same(ours: list[Tensor], theirs: list[Tensor]) -> bool:
    return all(torch.equal(a.nan_to_num(), b.nan_to_num()) for a, b in zip(ours, theirs, strict=True))


def _announce(reason: str) -> None:
    print(f"The update runs as plain torch, which is slower, because {reason}.", file=sys.stderr, flush=True)


class Recordings:
    """Calls a function of tensors: from a recording on one CPU thread, and as plain torch elsewhere."""

    def __init__(self) -> None:
        self.refusal = ""  # why the update runs as plain torch
        self._suspended = False
        self._made: dict[Hashable, Recording] = {}
        self._histories: dict[str, _History] = {}

    def call(self, agent: nn.Module, function: Callable[..., Any], branch: Hashable, *inputs: Tensor) -> Any:
        """`branch` must tell apart the calls that take different paths. The next call overwrites the result."""
        if not (self.refusal or self._suspended) and is_tuned(inputs[0]):
            key = f"{branch} {tuple(inputs[0].shape)}"
            history = self._histories.get(key) or self._histories.setdefault(key, _History())
            history.calls += 1
            if changed := [name for name, value in history.reads.items() if getattr(agent, name) != value]:
                self._refuse(f"it reads self.{changed[0]}, which changes. Hold such a value in a tensor")
            elif key in self._made and history.calls < history.next_check:
                return self._made[key].replay(inputs)
            else:
                with collecting:
                    plain = PlainRun(agent, branch, function, inputs)
                try:
                    return self._record(key, plain, function, inputs)
                except _Unfit as unfit:
                    plain.redo()
                    self._refuse(str(unfit))
                    return plain.result
        with plain_torch():
            return function(*inputs)

    def _record(self, key: str, plain: PlainRun, function: Callable[..., Any], inputs: tuple[Tensor, ...]) -> Any:
        if plain.objections:
            raise _Unfit(plain.objections[0])
        history, replayed = self._histories[key], None
        if key in self._made:
            plain.undo()
            replayed = plain.outcome(self._made[key].replay(inputs))
        plain.undo()
        try:
            self._made[key] = fresh = Recording(function, inputs)
        except Exception as error:  # plain torch has just run it, so the fault is the recorder's
            raise _Unfit(f"recording it failed ({str(error).splitlines()[0]:.120})") from error
        recorded, history.reads = plain.outcome(fresh.result), plain.reads
        if replayed is not None and not _same(replayed, recorded):
            raise _Unfit(f"by its call {history.calls:,}, it had come to differ from its recording")
        if history.calls < history.next_check:  # after a resumption
            return fresh.result
        if _close(plain, recorded):
            history.doubted, history.next_check = False, 2 if history.calls == 1 else CHECK_GROWTH * history.calls
            return fresh.result
        if history.doubted:
            raise _Unfit("its recording does not agree with plain torch")
        history.doubted = True
        plain.redo()
        return plain.result

    def _refuse(self, reason: str) -> None:
        self.refusal, self._made = reason, {}
        _announce(reason)

    def suspend(self, reason: str) -> None:
        """Run as plain torch for a reason outside the update, which a checkpoint therefore does not hold."""
        self._suspended = True
        _announce(reason)

    def state_dict(self) -> dict[str, Any]:
        histories = {key: asdict(history) for key, history in self._histories.items()}
        return {"refusal": self.refusal, "histories": histories}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._histories, self._made = {key: _History(**stored) for key, stored in state["histories"].items()}, {}
        if state["refusal"]:
            self._refuse(state["refusal"])
