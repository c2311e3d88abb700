"""One of our drawn spacecraft, built in Basilisk (the basilisk extra)."""

from typing import Any

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.fswAlgorithms import hillPoint
from Basilisk.simulation import extForceTorque, reactionWheelStateEffector, spacecraft, thrusterDynamicEffector
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeRW, simIncludeThruster
from scipy.spatial.transform import Rotation

from adr.envs.tasks.capture import PostCapture

PULSE_STEP_S = 0.005  # Basilisk samples a pulse at its integrator's stages
WHEEL_STEPS = 20  # a period. It checks a wheel's speed once in each
RPM = 30 / np.pi


class Vehicle:
    """The rigid spacecraft of the task's episode `row`, as it is right after the reset."""

    def __init__(self, task: PostCapture, row: int, pulse_step_s: float = PULSE_STEP_S) -> None:
        self._craft, self._fleet, self._row = task.craft, task.plant.truth, row
        self._step_s = pulse_step_s if task.craft.thruster_count else task.period_s / WHEEL_STEPS
        self._delay_s, self._periods = float(self._fleet.delay_s[row]), 0
        self._simulation, self._body, start = (
            SimulationBaseClass.SimBaseClass(),
            spacecraft.Spacecraft(),
            task.state[row],
        )
        process = self._simulation.CreateNewProcess("process")
        process.addTask(self._simulation.CreateNewTask("dynamics", macros.sec2nano(self._step_s)))
        hub = self._body.hub
        hub.mHub, hub.IHubPntBc_B = 1000.0, self._fleet.bodies[row, :9].reshape(3, 3).tolist()
        hub.r_BcB_B = (task.craft.centre_m + self._fleet.centre_m[row])[:, None].tolist()
        hub.sigma_BNInit = Rotation.from_quat(start[:4]).as_mrp()[:, None].tolist()
        hub.omega_BN_BInit = start[4:7, None].tolist()
        self._strength, self._kept = self._fleet.strength[row].copy(), list[Any]()
        self._motors, self._pulses = messaging.ArrayMotorTorqueMsg(), messaging.THRArrayOnTimeCmdMsg()
        self._add_wheels(task, start[7:])
        self._add_thrusters(task)
        self._engine, self._stated_burn = extForceTorque.ExtForceTorque(), task.settings.spacecraft.burn
        self._body.addDynamicEffector(self._engine)
        self._simulation.AddModelToTask("dynamics", self._engine)
        self._simulation.AddModelToTask("dynamics", self._body)  # last, so that a command acts on the next step
        self._simulation.InitializeSimulation()
        self._run_to(0.0)

    def _add_wheels(self, task: PostCapture, speeds_rad_s: np.ndarray) -> None:
        factory, self._wheels = simIncludeRW.rwFactory(), reactionWheelStateEffector.ReactionWheelStateEffector()
        for wheel, axis, speed in zip(
            task.settings.spacecraft.wheels, task.craft.wheels.axes, speeds_rad_s, strict=True
        ):
            limits = {"u_max": wheel.max_torque, "maxMomentum": wheel.max_momentum, "Omega_max": wheel.max_speed_rpm}
            friction = {"useRWfriction": bool(wheel.friction), "fCoulomb": wheel.friction}
            limits["u_max"] *= 2  # commands are clipped here, before each wheel's own strength scales them
            factory.create("custom", axis.tolist(), Omega=float(speed * RPM), **limits, **friction)
        if task.craft.wheel_count:
            factory.addToSpacecraft("wheels", self._wheels, self._body)
            self._wheels.rwMotorCmdInMsg.subscribeTo(self._motors)
            self._simulation.AddModelToTask("dynamics", self._wheels)
        self._kept.append(factory)

    def _add_thrusters(self, task: PostCapture) -> None:
        factory, effector = simIncludeThruster.thrusterFactory(), thrusterDynamicEffector.ThrusterDynamicEffector()
        for own, strength in zip(
            task.settings.spacecraft.thrusters, self._strength[task.craft.wheel_count :], strict=True
        ):
            pulse = {"MinOnTime": own.min_on_time, "useMinPulseTime": True, "steadyIsp": own.isp}
            factory.create(
                "Blank_Thruster", own.position, own.direction, MaxThrust=float(own.force * strength), **pulse
            )
        if task.craft.thruster_count:
            factory.addToSpacecraft("thrusters", effector, self._body)
            effector.cmdsInMsg.subscribeTo(self._pulses)
            self._simulation.AddModelToTask("dynamics", effector)
        self._kept += [factory, effector]

    def _run_to(self, time_s: float) -> int:
        nanoseconds = round(time_s / self._step_s) * macros.sec2nano(self._step_s)
        self._simulation.ConfigureStopTime(nanoseconds)
        self._simulation.ExecuteSimulation()
        return nanoseconds

    def _command(self, commands: np.ndarray, nanoseconds: int) -> None:
        wheels, most = self._craft.wheel_count, self._craft.wheels.max_torque_nm
        motors, pulses = messaging.ArrayMotorTorqueMsgPayload(), messaging.THRArrayOnTimeCmdMsgPayload()
        motors.motorTorque = [*(self._strength[:wheels] * np.clip(commands[:wheels], -most, most)).tolist(), 0.0]
        pulses.OnTimeRequest = [*commands[wheels:].tolist(), 0.0]
        self._motors.write(motors, nanoseconds)
        self._pulses.write(pulses, nanoseconds)

    def fly(self, commands: np.ndarray) -> None:
        """One control period. The delay must be shorter than that."""
        if burn := self._stated_burn:  # Basilisk takes a force, and its torque about the body's origin
            force_n = self._craft.burn.force_n * (
                self._craft.burn.from_step <= self._periods < self._craft.burn.until_step
            )
            self._engine.extForce_B = force_n[:, None].tolist()
            self._engine.extTorquePntB_B = np.cross(burn.position, force_n)[:, None].tolist()
        self._command(commands, self._run_to(self._periods * self._craft.period_s + self._delay_s))
        self._periods += 1
        self._run_to(self._periods * self._craft.period_s)

    def state(self) -> np.ndarray:
        """q, ω and the wheels' speeds."""
        message = self._body.scStateOutMsg.read()
        speeds = self._wheels.rwSpeedOutMsg.read().wheelSpeeds[: self._craft.wheel_count]
        return np.r_[Rotation.from_mrp(np.array(message.sigma_BN)).as_quat(), message.omega_BN_B, speeds]


def hill_frame(position_m: np.ndarray, velocity_m_s: np.ndarray) -> tuple[Rotation, np.ndarray]:
    """By Basilisk's hillPoint: the frame of zenith, velocity and orbit normal, and its inertial rate."""
    guidance, payload = hillPoint.hillPoint(), messaging.NavTransMsgPayload()
    payload.r_BN_N, payload.v_BN_N = position_m.tolist(), velocity_m_s.tolist()
    navigation = messaging.NavTransMsg().write(payload)
    guidance.transNavInMsg.subscribeTo(navigation)
    for begin in (guidance.SelfInit, lambda: guidance.Reset(0), lambda: guidance.UpdateState(0)):
        begin()
    reference = guidance.attRefOutMsg.read()
    return Rotation.from_mrp(reference.sigma_RN), np.array(reference.omega_RN_N)
