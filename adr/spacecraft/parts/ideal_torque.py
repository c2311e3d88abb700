"""The torque of a spacecraft that lists no actuators: each action is a share of `max_torque`."""

from typing import NamedTuple, Protocol

from adr.dynamics.jit import Array, helper
from adr.dynamics.rotations import add, transform, vector_at
from adr.spacecraft.parts.base import Conditions, Part, Push
from adr.spacecraft.true_state import TrueState


class IdealTorque(NamedTuple):
    lasts_s: float  # It is counted from the start of each period.

    @helper
    def when_commanded(self, push: Push, truth: TrueState, row: int, command: Array, into_s: float) -> Push:
        if into_s > self.lasts_s:
            return Push(push.force_n, (0.0, 0.0, 0.0), push.flow_kg_s, push.ends_s)
        torque = add(transform(truth.actuation[row], 0, vector_at(command, 0)), push.torque_nm)
        return Push(push.force_n, torque, push.flow_kg_s, self.lasts_s)


class _Craft(Protocol):
    hardware_count: int
    period_s: float
    duty: float


class IdealTorquePart(Part[_Craft]):
    def equations(self, conditions: Conditions) -> IdealTorque | None:
        return None if self.craft.hardware_count else IdealTorque(self.craft.period_s * self.craft.duty)
