"""Why an episode failed to settle or to hold, and what to change."""

from typing import Any, NamedTuple

import numpy as np

from adr.envs.tasks.capture import PostCapture
from adr.evaluation.verification.monte_carlo import Sample
from adr.evaluation.verification.true_model import mode_name

OFTEN = 0.3  # A limit is to blame if it binds for this share of a slew or of the hold window.
TELLING = 0.3  # So is a source of error that alone takes this share of the requirement.
SLEW_PART = 0.7  # The slew is to blame for a late settling if it takes this share of that time.
SLOWER_LOOP = "use a controller with lower gains"


class Cause(NamedTuple):
    """Both are clauses, for a caller to make sentences of."""

    cause: str
    remedy: str


def mode_remedy(task: PostCapture) -> str:
    """Return what helps against a mode that the controller keeps ringing."""
    if task.problem.estimator["name"] not in ("modal", "calibrating") and task.craft.debris_count <= 1:
        return "use estimator=calibrating, which finds the mode's frequency in flight, or damp or stiffen that part"
    narrower = "narrow uncertainty.frequency, " if task.craft.uncertainty.frequency else ""
    return f"damp or stiffen that part, {narrower}or {SLOWER_LOOP}"


def _row(flown: Sample, episode: int) -> dict[str, Any]:
    return {name: values[episode] for name, values in (flown.table | flown.symptoms).items()}


def _more_torque(task: PostCapture) -> str:
    craft = task.craft
    if craft.wheel_count and craft.thruster_count:
        return "give the actuators that slew more torque (see slew_on)"
    if craft.thruster_count:
        return "give the thrusters more force or a longer arm"
    return "raise the wheels' max_torque" if craft.wheel_count else "raise max_torque"


def slew_cause(task: PostCapture, flown: Sample, episode: int) -> Cause:
    """Return the limit that held this episode's slew back most."""
    craft, fewer_nm = task.craft, task.craft.max_torque_nm.min()
    capacity_nms = craft.wheels.capacity_nms.min(initial=np.inf)
    limits = {
        "full_wheel": Cause(
            f"a wheel is at its max_momentum of {capacity_nms:.3g} N m s",
            "raise max_momentum, or lower start.rate_deg_s or start.wheel_momentum",
        ),
        "load_guarded": Cause(
            f"the load guard withholds torque to keep grapple.max_torque of {craft.load_limit_nm:g} N m",
            "raise grapple.max_torque, or lower start.rate_deg_s",
        ),
        "rate_guarded": Cause(
            f"the rate is at limits.rate_deg_s of {np.degrees(craft.guard_rad_s):g}", "raise limits.rate_deg_s"
        ),
        "cone_guarded": Cause("a keep-out cone bars the way", "narrow the cones under keep_out"),
        "full_torque": Cause(f"the torque is at its limit, {fewer_nm:.3g} N m on the weakest axis", _more_torque(task)),
    }
    shares = {name: flown.symptoms[name][episode] for name in limits}
    # A guard or a full wheel also makes the controller ask for full torque, so that comes last.
    binding = next((name for name in limits if shares[name] > OFTEN), None)
    if binding is None:
        return Cause("no limit of the hardware holds the slew back for long", "use a controller with higher gains")
    return Cause(f"for {shares[binding]:.0%} of the slew {limits[binding].cause}", limits[binding].remedy)


def _pulse_rad_s(task: PostCapture) -> float:
    """Return what a shortest pulse does to the rate, where thrusters must hold the attitude."""
    craft = task.craft
    if craft.wheel_count or not craft.thruster_count:
        return 0.0
    impulses = craft.thrusters.torques_nm * craft.thrusters.min_on_time_s[:, None]
    return float(np.linalg.norm(np.linalg.solve(craft.hub_inertia, impulses.T), axis=0).max())


def hold_cause(task: PostCapture, flown: Sample, episode: int) -> Cause:
    """Return what moves the body most in this episode's hold window."""
    craft, sensors = task.craft, task.craft.sensors
    row = _row(flown, episode)
    rate_rad_s, angle_rad = np.radians(row["rate_error_deg_s"]), np.radians(row["ape_deg"])
    swings = np.radians(row.get("swing_deg", 0.0)) > craft.swing_limit_rad
    if craft.modes and (swings or row["mode_rates_rad_s"].max() > TELLING * max(rate_rad_s, craft.rate_limit_rad_s)):
        return Cause(f"{mode_name(craft, row['mode_rates_rad_s'].argmax())} rings on", mode_remedy(task))
    if row["hold_saturation"] > OFTEN:
        return Cause("the torque stays at its limit in the hold", f"{SLOWER_LOOP}, or {_more_torque(task)}")
    if (pulse_rad_s := _pulse_rad_s(task)) > TELLING * rate_rad_s and rate_rad_s > TELLING * craft.rate_limit_rad_s:
        pulse = f"a thruster's shortest pulse changes the rate by {np.degrees(pulse_rad_s):.2g} deg/s"
        return Cause(pulse, "shorten min_on_time, lower the thrusters' force, or widen requirement.rate_deg_s")
    if sensors.attitude_noise_rad.max() > TELLING * angle_rad or sensors.gyro_noise_rad_s.max() > TELLING * rate_rad_s:
        aid = "add an estimator=, " if task.problem.estimator["name"] == "none" else ""
        return Cause(
            "the sensors' noise is as large as the error", f"{aid}use better sensors, or widen the requirement"
        )
    if row["rpe_deg"] < TELLING * row["ape_deg"] and row["final_angle_deg"] > (1 - TELLING) * row["ape_deg"]:
        aid = "use estimator=adaptive or calibrating, which find both"
        aid = aid if task.problem.estimator["name"] in ("none", "kalman") else "use a controller with higher gains"
        return Cause(f"it rests {row['final_angle_deg']:.2g} deg off the target, as a steady torque or bias does", aid)
    return Cause("the loop goes on swinging about the target", f"{SLOWER_LOOP}, or shorten the delay")


def episode_cause(task: PostCapture, flown: Sample, episode: int) -> Cause:
    """Return why this episode settled late, or did not hold."""
    craft, row = task.craft, _row(flown, episode)
    if row["length"] < task.max_steps:
        spin = f"it spins up beyond {np.degrees(craft.abort_rad_s):.3g} deg/s, and is lost"
        return Cause(spin, f"{SLOWER_LOOP}, or estimator=identifying if an actuator fails")
    if row["no_fix"] > OFTEN and task.can_lose_fix:
        blind = f"it turns too fast for a fix, above {np.degrees(craft.sensors.tracker_max_rate_rad_s):.3g} deg/s"
        slew = slew_cause(task, flown, episode)
        return Cause(f"{blind}, and {slew.cause}", slew.remedy)
    if row["arrival_s"] < SLEW_PART * row["settling_time_s"] and not (row["converged"] and row["held"]):
        return hold_cause(task, flown, episode)
    if row["arrival_s"] < SLEW_PART * row["settling_time_s"]:
        ringing = (
            f"it is at the target after {row['arrival_s']:.0f} s, but swings on until {row['settling_time_s']:.0f} s"
        )
        return Cause(ringing, "damp the modes, or " + SLOWER_LOOP if craft.modes else SLOWER_LOOP)
    slew = slew_cause(task, flown, episode)
    if row["held"]:
        return slew
    if not row["converged"] and row["rate_error_deg_s"] < 0.1 * np.degrees(craft.rate_limit_rad_s):
        return slew if row["full_wheel"] > OFTEN or row["cone_guarded"] > OFTEN else hold_cause(task, flown, episode)
    late = f"it has not settled when the hold window opens at {task.hold_from_step * task.period_s:.0f} s"
    return Cause(f"{late}, and {slew.cause}", f"lengthen episode_duration, or {slew.remedy}")
