"""The arrays in which the simulator keeps what each episode's spacecraft really is and does."""

from typing import NamedTuple

from adr.dynamics.jit import Array


class TrueState(NamedTuple):
    """The true state of a batch of spacecraft, with one row for each episode."""

    state: Array
    bodies: Array
    actuation: Array  # It maps an ideal action, or the thrusters' torque, to the torque applied.
    strength: Array  # The wheels come first, then the thrusters.
    wheel_axes: Array
    delay_s: Array
    loads: Array
    queue: Array  # The shape is (age, episode, command), with the oldest first.
    propellant_kg: Array
    bias: Array
    measured: Array
    unspoiled: Array  # These are the measurements before any bad sample.
    past_attitudes: Array  # A late tracker reads these.
    debris: Array  # This is the index in the catalogue.
    centre_m: Array  # It is measured from the nominal mass centre.
    failure: Array  # It says which actuator fails, and after which step.
    stack: Array  # It holds the equations of the parts, and their peak loads.
