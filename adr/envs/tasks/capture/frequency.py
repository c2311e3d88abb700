"""`suite=frequency`: the closed loop's response to a sine torque, and how fast each mode decays."""

from typing import Any

import numpy as np

from adr.dynamics.jit import Array
from adr.envs.problem import Problem
from adr.envs.task import Chart, Findings, Recorder, make_task
from adr.envs.tasks._attitude.task import AttitudeTask

FREQUENCIES = 60
AMPLITUDE = 0.02  # of full torque: small enough that the loop is nearly linear
MODE_TORQUE = 0.1  # of full torque: what a displaced mode first exerts on the main body
DURATION = 2400  # in the spacecraft's time units, which are seconds for Envisat
AT_TARGET = {"quaternion": [0, 0, 0, 1], "rate": [0, 0, 0]}


def _task(problem: Problem, count: int) -> AttitudeTask:
    task = make_task(problem, count, seed=0)
    assert isinstance(task, AttitudeTask)
    task.max_steps = round(DURATION * max(1.0, task.craft.time_unit_s / task.period_s))
    return task


def sine_amplitude(time_s: Array, values: Array, rate_rad_s: float) -> float:
    """Fit the sine by least squares, together with a constant."""
    basis = np.stack([np.sin(rate_rad_s * time_s), np.cos(rate_rad_s * time_s), np.ones_like(time_s)], axis=1)
    return float(np.hypot(*np.linalg.lstsq(basis, values)[0][:2]))


def _response(problem: Problem, record: Recorder) -> list[dict[str, Any]]:
    task = _task(problem, 3 * FREQUENCIES)
    craft = task.craft
    rates = np.geomspace(0.01, 2.0, FREQUENCIES) / max(craft.time_unit_s, craft.period_s)
    torque_nm = AMPLITUDE * craft.max_torque_nm
    options = {"sine_torque": np.tile(np.diag(torque_nm), (FREQUENCIES, 1)), "sine_rad_s": np.repeat(rates, 3)}
    signals = {name: values[task.max_steps // 3 :] for name, values in record(task, AT_TARGET | options).items()}
    rows = []
    for index, rate in enumerate(rates):
        row = {"frequency_rad_s": float(rate)}
        for k, axis in enumerate("xyz"):
            time_s, half_angle = signals["time_s"][:, 3 * index + k], signals[f"q{axis}"][:, 3 * index + k]
            row[f"gain_{axis}_deg_per_nm"] = float(
                np.degrees(2 * sine_amplitude(time_s, half_angle, rate)) / torque_nm[k]
            )
        rows.append(row)
    return rows


def _decay(problem: Problem, record: Recorder) -> list[dict[str, Any]]:
    craft = _task(problem, 1).craft
    push = np.maximum(np.linalg.norm(craft.coupling, axis=1), 1e-3 * np.sqrt(craft.inertia.trace()))
    displacement = MODE_TORQUE * craft.max_torque_nm.min() / (push * craft.frequency_rad_s**2)
    start = np.hstack([np.diag(displacement), np.zeros((craft.modes, craft.modes))])
    signals = record(_task(problem, craft.modes), AT_TARGET | {"modes": start})
    energy: Any = sum(
        (rate * signals[f"mode_{mode}"]) ** 2 + signals[f"mode_{mode}_rate"] ** 2
        for mode, rate in enumerate(craft.frequency_rad_s, start=1)
    )
    rows = []
    for mode, amplitude in enumerate(np.sqrt(energy / energy[0]).T):
        last_above = np.flatnonzero(amplitude > 0.5)[-1]
        half_life_s = (last_above + 1) * craft.period_s if last_above + 1 < len(amplitude) else np.inf
        rate, natural = craft.frequency_rad_s[mode], craft.frequency_rad_s[mode] * craft.damping[mode]
        held_s = float(np.log(2) / natural) if natural else np.inf
        rows.append({"mode": mode + 1, "frequency_rad_s": rate, "half_life_s": half_life_s, "held_half_life_s": held_s})
    return rows


def frequency_response(problem: Problem, record: Recorder) -> Findings:
    response = _response(problem, record)
    peaks = [{f"peak_{key}": max(row[key] for row in response) for key in response[0] if key.startswith("gain")}]
    tables = {"frequency_peaks": peaks, "frequency": response}
    charts = [
        Chart("frequency", "frequency_rad_s", f"gain_{axis}_deg_per_nm", f"Angle over torque, {axis} (°/N·m)", log=True)
        for axis in "xyz"
    ]
    if _task(problem, 1).craft.modes:
        tables["mode_decay"] = _decay(problem, record)
        charts.append(Chart("mode_decay", "mode", "half_life_s", "Time for the vibration to halve (s)", log=False))
    return Findings(tables, charts)
