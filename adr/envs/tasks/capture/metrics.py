"""The metrics of the post-capture task, and which of them a spacecraft has."""

from adr.envs.task import Metric
from adr.envs.tasks.capture.mission import GUARDABLE, Mission
from adr.spacecraft.model import Spacecraft

PROPELLANT = Metric("propellant_kg", "Propellant (kg)")
WHEEL_MOMENTUM = Metric("peak_wheel_momentum", "Peak wheel momentum")
SWING = Metric("swing_deg", "Swing (°)")
ON_TIME = Metric("on_time", "On time", +1, is_rate=True)
LEADING_METRICS = (
    Metric("converged", "Converged", +1, is_rate=True),
    Metric("held", "Held", +1, is_rate=True),
    Metric("settling_time_s", "Settling (s)"),
    Metric("axis_effort_nms", "Axis effort (N·m·s)"),
    Metric("hold_effort_nms", "Hold effort (N·m·s)"),
    Metric("peak_rate_deg_s", "Peak rate (°/s)"),
)
FURTHER_METRICS = (
    Metric("final_angle_deg", "Final angle (°)"),
    Metric("effort_nms", "Effort (N·m·s)"),
    Metric("best_angle_deg", "Best angle (°)"),
    Metric("base_reward", "Base reward", +1),
    Metric("torque_variation", "Torque variation"),
)


def metrics_of(craft: Spacecraft, mission: Mission | None) -> tuple[list[Metric], list[Metric]]:
    """Return the metrics that are printed, and the further ones that only the files hold."""
    optional = {ON_TIME: craft.has_deadline, SWING: craft.modes}
    optional |= {PROPELLANT: craft.thruster_count, WHEEL_MOMENTUM: craft.wheel_count}
    headline = [*LEADING_METRICS, *(metric for metric, applies in optional.items() if applies)]
    headline += [Metric(*measure) for part in craft.parts for measure in part.measures()]
    if mission:
        headline += mission.metrics
    return headline, [*FURTHER_METRICS, GUARDABLE] if craft.cone_count else [*FURTHER_METRICS]
