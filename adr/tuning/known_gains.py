"""A second start for the tuner, from long searches. Near modes as slow as the loop, few gains have margins."""

from adr.control.laws.gain_tables import Gains
from adr.envs.tasks.capture import PostCapture

SLOW_MODES: Gains = {  # from envisat_stack
    "braking": (0.377, 0.287),
    "slope": (0.178, 0.124),
    "top_rate": (0.38, 1.0),
    "rate_gain": (0.742, 0.188),
    "decoupling": (0.675, 0.991),
    "mode_stiffness": (-0.88, 0.08),
    "mode_damping": (0.098, -0.685),
    "disturbance": (-0.429, -0.211),
    "alignment": (0.923, 0.561),
    "turning": (0.85, 0.7),
}
IDENTIFIED_MODES: Gains = {  # from deorbit, whose estimator finds the frequencies
    "braking": (0.514, 0.924),
    "slope": (0.466, 0.321),
    "top_rate": (0.481, 0.872),
    "rate_gain": (0.906, 0.937),
    "decoupling": (0.884, 0.695),
    "mode_stiffness": (-1.08, -0.0378),
    "mode_damping": (-0.115, -1.1),
    "disturbance": (-0.462, -0.668),
    "alignment": (0.776, 0.342),
    "turning": (0.975, 0.777),
}
SEVERAL_DEBRIS: Gains = {  # from servicer
    "braking": (0.42, 0.7),
    "slope": (0.22, 0.22),
    "top_rate": (0.5, 1.0),
    "rate_gain": (0.97, 0.66),
    "decoupling": (1.0, 0.45),
    "mode_stiffness": (-1.0, -0.05),
    "mode_damping": (0.05, -0.7),
    "disturbance": (-0.4, -0.6),
    "alignment": (0.65, 0.45),
    "turning": (0.85, 0.7),
}


def known_gains(task: PostCapture) -> Gains:
    if not task.estimate()[1].vehicle_at:
        return SLOW_MODES
    return SEVERAL_DEBRIS if task.craft.debris_count > 1 else IDENTIFIED_MODES
