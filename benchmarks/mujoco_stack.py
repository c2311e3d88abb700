"""A spacecraft file as a MuJoCo model. It shares no code with adr's own equations."""

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from adr.spacecraft.settings import SpacecraftSettings

STEP_S = 0.002
POINT_INERTIA = 1e-6  # MuJoCo takes no point mass, and rounding can make a flat body impossible


def _text(values: object) -> str:
    return " ".join(f"{value:.17g}" for value in np.ravel(values))


def _inertial(mass_kg: float, position_m: object, inertia: np.ndarray) -> str:
    terms = inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    return f'<inertial mass="{mass_kg}" pos="{_text(position_m)}" fullinertia="{_text(terms)}"/>'


def _joint(kind: str, axis: object, place_m: object, stiffness: float, damping: float, held: float) -> str:
    """`held` is the mass or the inertia that moves, while the bus is held."""
    springs = f'stiffness="{stiffness}" damping="{2 * damping * np.sqrt(stiffness * held)}"'
    return f'<joint type="{kind}" axis="{_text(axis)}" pos="{_text(place_m)}" {springs}/>'


def _matrix(inertia: object) -> np.ndarray:
    return np.diag(inertia) if np.ndim(inertia) == 1 else np.array(inertia, dtype=float)


def _plate(panel) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Its mass, centre and inertia, and its hinge."""
    along, hinge = (v / np.linalg.norm(v) for v in (np.array(panel.direction), np.cross(panel.direction, panel.normal)))
    axes, squares = np.array([along, hinge, np.cross(along, hinge)]), np.array([panel.width, panel.length]) ** 2
    inertia = axes.T @ np.diag(panel.mass / 12 * np.r_[squares, squares.sum()] + POINT_INERTIA) @ axes
    return panel.mass, panel.root + along * panel.length / 2, inertia, hinge


def _panel(panel) -> str:
    *body, hinge = _plate(panel)
    held = panel.mass * panel.length**2 / 3
    joint = _joint("hinge", hinge, panel.root, held * panel.frequency**2, panel.damping, held)
    return f"<body>{_inertial(*body)}{joint}</body>"


def _tank(tank) -> str:
    slides = (
        _joint("slide", axis, tank.position, tank.mass * tank.frequency**2, tank.damping, tank.mass)
        for axis in np.eye(3)
    )
    return f"<body>{_inertial(tank.mass, tank.position, POINT_INERTIA * np.eye(3))}{''.join(slides)}</body>"


def _rotor(wheel) -> np.ndarray:
    """Its inertia, which is that of a disc."""
    axis = np.divide(wheel.axis, np.linalg.norm(wheel.axis))
    spinning = wheel.max_momentum / (wheel.max_speed_rpm * np.pi / 30)
    return 0.5 * spinning * (np.eye(3) + np.outer(axis, axis)) + POINT_INERTIA * np.eye(3)


def _wheel(wheel) -> str:
    joint = f'<joint type="hinge" axis="{_text(wheel.axis)}"/>'
    return f"<body>{_inertial(POINT_INERTIA, [0, 0, 0], _rotor(wheel))}{joint}</body>"


def _debris(debris, grapple) -> str:
    turn = Rotation.from_euler("ZYX", debris.attitude or [0, 0, 0], degrees=True).as_matrix()
    body, joints = (debris.mass, np.array(debris.position), turn @ _matrix(debris.inertia) @ turn.T), ""
    if grapple and grapple.stiffness:
        bodies = [body, *(_plate(panel)[:3] for panel in debris.panels)]
        for axis, stiffness in zip(np.eye(3), np.ones(3) * grapple.stiffness, strict=True):
            held = sum(
                axis @ own @ axis + kg * (np.cross(axis, at - grapple.position) ** 2).sum() for kg, at, own in bodies
            )
            joints += _joint("hinge", axis, grapple.position, stiffness, grapple.damping, held)
    site = f'<site name="grapple" pos="{_text(grapple.position if grapple else debris.position)}"/>'
    return f"<body>{_inertial(*body)}{joints}{site}{''.join(map(_panel, debris.panels))}</body>"


class Stack:
    """With its first debris, and undeflected. Every body's frame is the bus's."""

    def __init__(self, stated: SpacecraftSettings, attitude: object, rate_rad_s: object) -> None:
        parts = [
            *map(_wheel, stated.wheels),
            *map(_panel, stated.panels),
            *map(_tank, stated.tanks),
            *(_debris(d, stated.grapple) for d in stated.debris[:1]),
        ]
        bus = _inertial(stated.mass, [0, 0, 0], _matrix(stated.inertia) - sum(map(_rotor, stated.wheels)))
        sensor = '<sensor><torque site="grapple"/></sensor>' * bool(stated.debris)
        self.model = mujoco.MjModel.from_xml_string(
            f'<mujoco><option timestep="{STEP_S}" integrator="RK4" gravity="0 0 0"/>'
            f"<worldbody><body><freejoint/>{bus}{''.join(parts)}</body></worldbody>{sensor}</mujoco>"
        )
        self.data, self.peak_load_nm = mujoco.MjData(self.model), 0.0
        self._friction_nm = np.array([wheel.friction for wheel in stated.wheels])
        self._wheels = slice(6, 6 + len(stated.wheels))
        self.data.qpos[3:7], self.data.qvel[3:6] = np.roll(attitude, 1), rate_rad_s
        forces = [own.force * np.divide(own.direction, np.linalg.norm(own.direction)) for own in stated.thrusters]
        self._wrenches = np.array(
            [[f, np.cross(own.position, f)] for own, f in zip(stated.thrusters, forces, strict=True)]
        )

    @property
    def attitude(self) -> np.ndarray:
        return np.roll(self.data.qpos[3:7], -1)

    @property
    def rate_rad_s(self) -> np.ndarray:
        return self.data.qvel[3:6].copy()

    @property
    def wheel_rad_s(self) -> np.ndarray:
        """A view of the wheels' speeds."""
        return self.data.qvel[self._wheels]

    def step(self, shares: np.ndarray, motors_nm: np.ndarray | float = 0.0) -> None:
        """With each thruster on for this share of the step. A free joint takes its force in the world's axes."""
        force_n, self.data.qfrc_applied[3:6] = np.tensordot(shares, self._wrenches, axes=1)
        self.data.qfrc_applied[self._wheels] = motors_nm - self._friction_nm * np.sign(self.wheel_rad_s)
        mujoco.mju_rotVecQuat(self.data.qfrc_applied[:3], force_n, self.data.qpos[3:7])
        mujoco.mj_step(self.model, self.data)
        self.peak_load_nm = max(self.peak_load_nm, float(np.linalg.norm(self.data.sensordata)))

    def fly(self, on_times_s: np.ndarray, period_s: float) -> None:
        for start_s in STEP_S * np.arange(round(period_s / STEP_S)):
            self.step(np.clip((on_times_s - start_s) / STEP_S, 0, 1))
