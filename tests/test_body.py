"""Conservation of momentum, with wheels and modes in motion."""

import numpy as np
from conftest import example
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from adr.envs.task import make_task

MODES = [
    {"frequency": 0.3, "damping": 0.01, "coupling": [12, 3, -4]},
    {"frequency": 0.7, "damping": 0.02, "coupling": [-2, 9, 6]},
]


@settings(max_examples=15)
@given(st.integers(0, 2**31))
def test_momentum_is_constant_in_inertial_axes(seed):
    wheels = [wheel | {"friction": 0.01} for wheel in example("platform").env["spacecraft"]["wheels"]]
    changes = {"modes": MODES, "wheels": wheels, "thrusters": [], "delay": 0.3, "substeps": 100}
    start, uncertainty = {"rate_deg_s": 1, "wheel_momentum": 0.3}, {"inertia": 0.1, "axes_deg": 10, "actuator": 0.1}
    task, rng = (
        make_task(example("platform", **changes, start=start, uncertainty=uncertainty), seed=seed),
        np.random.default_rng(seed),
    )
    task.reset(options={"modes": rng.normal(size=4)})
    body, momenta = task.bodies[0], []
    for _ in range(40):
        task.step(rng.uniform(-1, 1, (1, 3)))
        attitude, rate, _, modal_rate, speeds = np.split(task.state[0], [4, 7, 9, 11])
        stored = (task.craft.wheels.inertia * speeds) @ task.craft.wheels.axes
        momentum = body[:9].reshape(3, 3) @ rate + modal_rate @ body[18:].reshape(2, 5)[:, :3] + stored
        momenta.append(Rotation.from_quat(attitude).apply(momentum))
    assert np.ptp(momenta, axis=0).max() < 1e-9 * np.linalg.norm(momenta[0])
