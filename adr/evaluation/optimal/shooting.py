"""The least time or propellant to the requirement, by direct multiple shooting with CasADi and IPOPT.

It integrates the simulator's equations. It leaves out the delay, the shortest pulse, friction and outside torques.
"""

import warnings
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from adr.dynamics.attitude import MODES, RATE, WORK_ROWS, Rotors, rk4_step
from adr.dynamics.jit import Array
from adr.dynamics.rotations import (
    conjugate,
    dot,
    from_rotation_vector,
    multiply,
    rotate,
    rotate_back,
    shortest,
    subtract,
    to_rotation_vector,
)
from adr.dynamics.swing import squared_swing
from adr.evaluation.optimal.cases import INTERVALS, MOST_SUBSTEPS, Case
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.target import heading, sky_at

casadi: Any = import_module("casadi")  # Its stubs do not know that its symbols pass for numbers.
HELD_INTERVALS = 6  # The requirement must hold for these further intervals, in which modes could undo it.
HELD_SHARE = 0.3  # Together they last this share of a manoeuvre.
STEP_RAD = 1.0  # The fastest motion may turn this far in one integration step.
OPTIONS = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.max_iter": 300, "ipopt.tol": 1e-5}


class Plan(NamedTuple):
    time_s: float
    propellant_kg: float
    errors: Array  # Each node has the angle from the target, and the size of the rate relative to it.
    variables: Array


def _entries(symbols: Any) -> Array:
    entries = np.empty(symbols.numel(), dtype=object)
    for index in range(len(entries)):
        entries[index] = symbols[index]
    return entries


class Shooting:
    """The nonlinear program for one spacecraft. An episode's `Case` gives the program's parameters."""

    def __init__(self, craft: Spacecraft, like: Case) -> None:
        self.craft, self.nodes = craft, INTERVALS + (HELD_INTERVALS if craft.modes else 0)
        modal = (
            np.sqrt(craft.inertia.max()) / craft.slew_time_s * np.r_[1 / craft.frequency_rad_s, np.ones(craft.modes)]
        )
        self._scales = np.r_[np.ones(4), np.full(3, 1 / craft.slew_time_s), 0.1 * modal, craft.wheels.max_speed_rad_s]
        self._size, self._controls = len(self._scales), craft.wheel_count + len(like.torques_nm)
        parameters = casadi.SX.sym("case", sum(part.size for part in like))
        parts = np.split(_entries(parameters), np.cumsum([part.size for part in like])[:-1])
        case = Case._make(part.reshape(example.shape) for part, example in zip(parts, like, strict=True))
        with warnings.catch_warnings():  # CasADi warns of NumPy's functions on matrices, but these are scalars.
            warnings.simplefilter("ignore", FutureWarning)
            interval, watch = self._interval(case, parameters), self._watch(case, parameters)
        self._solver = self._program(interval, watch, parameters.numel())

    def _interval(self, case: Case, parameters: Any) -> Any:
        craft, wheels = self.craft, self.craft.wheel_count
        start = casadi.SX.sym("x", self._size)
        controls = casadi.SX.sym("u", self._controls)
        length_s = casadi.SX.sym("t")
        state, shares = _entries(start) * self._scales, _entries(controls)
        torque = tuple(sum(shares[wheels:] * case.torques_nm[:, axis], 0.0) for axis in range(3))
        rotors = Rotors(
            case.wheel_axes, craft.wheels.inertia, shares[:wheels] * case.motors_nm, np.zeros(wheels), np.ones(wheels)
        )
        turn_rad = 0.3 * craft.substeps() / craft.period_s * craft.manoeuvre_s / INTERVALS
        substeps = int(np.clip(np.ceil(turn_rad / STEP_RAD / (1 if craft.modes or wheels else 3)), 1, MOST_SUBSTEPS))
        for _ in range(substeps):
            rk4_step(state, torque, case.body, rotors, length_s / substeps, np.zeros((WORK_ROWS, self._size), object))
        burnt_kg = length_s * sum(shares[wheels:][: len(case.flow_kg_s)] * case.flow_kg_s, 0.0)
        return casadi.Function(
            "interval", [start, controls, length_s, parameters], [casadi.vertcat(*state / self._scales), burnt_kg]
        )

    def _watch(self, case: Case, parameters: Any) -> Any:
        """Return the function that gives one node's errors and limits.

        The errors are squared, in units of the requirements. The limits are the squared rate and each cone's excess
        cosine.
        """
        craft, node, time_s = self.craft, casadi.SX.sym("x", self._size), casadi.SX.sym("t")
        state, target_rate = _entries(node) * self._scales, case.target[RATE:]
        half = [0.5 * (time_s - craft.manoeuvre_s) * rate for rate in target_rate]
        target = multiply(case.target, (*half, 1 - 0.5 * dot(half, half)))
        error = multiply(conjugate(target), state)
        relative = subtract(state[RATE:], rotate_back(error, target_rate))
        sky = sky_at(case.sky[0], case.sky[1], case.sky[2], craft.orbit_rad_s, time_s)
        errors = [
            dot(error, error) / np.sin(0.5 * craft.angle_limit_rad) ** 2,
            dot(relative, relative) / craft.rate_limit_rad_s**2,
        ]
        if craft.limits_swing:
            errors.append(squared_swing(case.swing_map, state[MODES:]) / craft.swing_limit_rad**2)
        limits = [dot(state[RATE:], state[RATE:]) * craft.slew_time_s**2]
        limits += [
            dot(rotate(state, axis), heading(sky, toward)[0]) - np.cos(half_rad)
            for axis, toward, half_rad in zip(*craft.cones, strict=True)
        ]
        return casadi.Function("watch", [node, time_s, parameters], [casadi.vertcat(*errors), casadi.vertcat(*limits)])

    def _program(self, interval: Any, watch: Any, parameter_count: int) -> Any:
        craft, nodes, held = self.craft, self.nodes, self.nodes - INTERVALS
        states, controls = casadi.MX.sym("x", self._size, nodes + 1), casadi.MX.sym("u", self._controls, nodes)
        manoeuvres, case, thrift = casadi.MX.sym("t"), casadi.MX.sym("case", parameter_count), casadi.MX.sym("thrift")
        shares = casadi.horzcat(*[manoeuvres / INTERVALS] * INTERVALS, *[HELD_SHARE / HELD_INTERVALS] * held)
        lengths_s = craft.manoeuvre_s * shares
        reached, burnt_kg = interval.map(nodes)(states[:, :-1], controls, lengths_s, case)
        errors, limits = watch.map(nodes)(states[:, 1:], casadi.cumsum(lengths_s, 1), case)
        propellant_kg = casadi.sum2(burnt_kg[:INTERVALS])
        full_kg = max(craft.thrusters.flow_kg_s.sum() * craft.manoeuvre_s, 1e-30)
        cost = manoeuvres + thrift * 20 * propellant_kg / full_kg + 1e-5 * casadi.sumsqr(controls)
        # A root keeps the steep end conditions well scaled.
        ends = casadi.sqrt(1 + errors[:, INTERVALS - 1 :]) / 2**0.5 - 1
        bounds = casadi.vertcat(casadi.vec(reached - states[:, 1:]), casadi.vec(limits), 0.02 * casadi.vec(ends))
        variables = casadi.vertcat(manoeuvres, casadi.vec(states), casadi.vec(controls))
        self._outcome = casadi.Function("outcome", [variables, case], [propellant_kg, errors])
        return casadi.nlpsol(
            "plan", "ipopt", {"x": variables, "p": casadi.vertcat(case, thrift), "f": cost, "g": bounds}, OPTIONS
        )

    def guess(self, case: Case, attempt: int) -> Array:
        """Return a first guess, which turns about one axis. Later attempts bend the turn, each another way."""
        turn = np.array(to_rotation_vector(shortest(multiply(conjugate(case.state), case.target))))
        share, rng = np.minimum(np.arange(self.nodes + 1) / INTERVALS, 1.0), np.random.default_rng(attempt)
        path = turn[:, None] * share**2 * (3 - 2 * share)
        path += (attempt > 0) * 0.3 * np.linalg.norm(turn) * rng.standard_normal((3, 1)) * np.sin(np.pi * share)
        manoeuvres, states = 0.3 + 0.3 * np.linalg.norm(turn), np.tile(case.state, (self.nodes + 1, 1))
        states[:, :RATE] = np.transpose(multiply(case.state, from_rotation_vector(path)))
        states[1:, RATE:MODES] = np.diff(path).T * INTERVALS / (manoeuvres * self.craft.manoeuvre_s)
        return np.r_[manoeuvres, (states / self._scales).ravel(), np.zeros(self._controls * self.nodes)]

    def solve(self, case: Case, guess: Array, time_s: float | None = None) -> Plan | None:
        """Return the fastest plan, or with `time_s` the one with the least propellant.

        Return None if IPOPT finds none.
        """
        craft, nodes, wheels = self.craft, self.nodes, self.craft.wheel_count
        most = np.tile(np.r_[np.full(self._size - wheels, 1e3), np.ones(wheels)], (nodes + 1, 1))
        least = -most
        least[0] = most[0] = case.state / self._scales
        lowest = np.tile(
            np.r_[-np.ones(wheels), np.full(self._controls - wheels, 0 if craft.thruster_count else -1)], nodes
        )
        span = (time_s / craft.manoeuvre_s,) * 2 if time_s else (1e-3, 20.0)
        top_rad_s = max(min(craft.guard_rad_s, craft.abort_rad_s), float(np.linalg.norm(case.state[RATE:MODES])))
        limits = np.tile(np.r_[(top_rad_s * craft.slew_time_s) ** 2, np.zeros(craft.cone_count)], nodes)
        upper = np.r_[limits, np.zeros((2 + craft.limits_swing) * (nodes - INTERVALS + 1))]
        parameters = np.concatenate([*map(np.ravel, case)])
        found = self._solver(
            x0=guess,
            p=np.r_[parameters, bool(time_s)],
            lbx=np.r_[span[0], least.ravel(), lowest],
            ubx=np.r_[span[1], most.ravel(), np.ones(len(lowest))],
            lbg=np.r_[np.zeros(self._size * nodes), np.full(len(upper), -np.inf)],
            ubg=np.r_[np.zeros(self._size * nodes), upper],
        )
        if not self._solver.stats()["success"]:
            return None
        variables, (propellant_kg, squared) = found["x"].full().ravel(), self._outcome(found["x"], parameters)
        sizes = np.sqrt(squared.full()[:, :INTERVALS])
        angle_rad = 2 * np.arcsin(np.minimum(sizes[0] * np.sin(0.5 * craft.angle_limit_rad), 1))
        errors = np.column_stack([angle_rad, sizes[1] * craft.rate_limit_rad_s])
        return Plan(variables[0] * craft.manoeuvre_s, float(propellant_kg), errors, variables)

    def torques_nm(self, case: Case, plan: Plan) -> Array:
        """Return the body torque in each interval."""
        shares = plan.variables[-self._controls * self.nodes :].reshape(self.nodes, -1)[:INTERVALS]
        return shares @ np.vstack([-case.wheel_axes * case.motors_nm[:, None], case.torques_nm])
