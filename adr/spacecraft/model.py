"""A spacecraft's nominal model, and the scales that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adr.dynamics.attitude import pack_bodies
from adr.dynamics.blocks import Blocks
from adr.dynamics.fan import interpolate
from adr.dynamics.jit import Array
from adr.dynamics.swing import FreeModes, free_modes
from adr.spacecraft.debris import Catalogue
from adr.spacecraft.envelope import reach
from adr.spacecraft.keep_out import Cones
from adr.spacecraft.parts.base import Part
from adr.spacecraft.parts.burn import Burn
from adr.spacecraft.parts.sensors import Sensors
from adr.spacecraft.parts.thrusters import Thrusters
from adr.spacecraft.parts.wheels import Wheels
from adr.spacecraft.structure.links import Structure
from adr.spacecraft.target import FIXED, Target
from adr.spacecraft.uncertainty import WIDEST_SPREAD, Uncertainty, drawn_debris

if TYPE_CHECKING:
    from adr.spacecraft.structure.loads import Loads

# Envisat's √(J/torque) about its heavy axis. It is flown at 1 Hz, and other spacecraft scale from it.
ENVISAT_SLEW_TIME_S = float(np.sqrt(129112.2 / 200.0))
TYPICAL_TURN_RAD = 2.2  # This is the mean angle between two attitudes.
FAST_MODE_RAD = 1.0  # A mode is fast if it turns this far in a control period.
CRUISING = 0.6  # With a deadline, a half turn may take this share of it. The rest is for detumbling and settling.
LUMPING_DRAWS = 200
HEAVY_MODE = 0.5  # A mode is heavy if it adds this share to a rigid body's first answer to a torque.


@dataclass(frozen=True, eq=False)
class Spacecraft:
    """A spacecraft's nominal model. With a list of debris, the nominal body is the heaviest stack."""

    inertia: Array
    max_torque_nm: Array
    coupling: Array
    frequency_rad_s: Array
    damping: Array
    period_s: float
    angle_limit_rad: float
    rate_limit_rad_s: float
    sensors: Sensors
    wheels: Wheels
    thrusters: Thrusters
    uncertainty: Uncertainty
    delay_s: float
    start_rate_rad_s: float
    start_wheel_share: float
    orbit_rad_s: float
    guard_rad_s: float  # It is infinite without a guard.
    ideal: bool  # An ideal one has only what the thesis's has: a perfect torque, modes and sensor noise.
    catalogue: Catalogue
    # It is measured from the chaser's mass centre. The thrusters' and the burn's torques are about it.
    centre_m: Array
    torque_cap_nm: Array
    target: Target
    cones: Cones
    burn: Burn
    stated_parts: tuple[tuple[type[Part], Any], ...]
    slews_on_thrusters: bool  # The full torque is then theirs, whether there are wheels or not.
    duty: float = 1.0  # The torque acts for this share of a period.
    swing_limit_rad: float = np.inf
    deadline_s: float = np.inf  # Every slew must have settled by then.
    load_limit_nm: float = np.inf  # This limits the load on the grapple.
    loads: "Loads | None" = None  # They are known only with such a limit.

    @cached_property
    def parts(self) -> list[Part]:
        return [kind(stated, self) for kind, stated in self.stated_parts]

    @cached_property
    def state(self) -> Blocks:
        return sum((Blocks(**part.states()) for part in self.parts), Blocks(attitude=4, rate=3))

    @cached_property
    def full_commands(self) -> dict[str, Array]:
        """The full scale of the hardware's commands. An ideal torque has none."""
        return {name: scales for part in self.parts for name, scales in part.commands().items() if len(scales)}

    @cached_property
    def commands(self) -> Blocks:
        return Blocks(**{name: len(scales) for name, scales in self.full_commands.items()})

    @cached_property
    def mission(self) -> Blocks:
        """The values that end the measurements."""
        target = self.has_target
        return Blocks(target=4 * target, target_rate=3 * target, centres=3 * self.cone_count, burning=+self.has_burn)

    @cached_property
    def varies(self) -> bool:
        """Whether episodes draw more than the thesis's do: a model, a tumble and an orbit."""
        return bool(not self.ideal or any(dict(self.uncertainty).values()) or self.start_rate_rad_s)

    @cached_property
    def lumped_uncertainty(self) -> Uncertainty:
        """The uncertainty, with `inertia` and `mass_centre` widened by what a debris's errors do to its whole stack.

        Priors and bounds use it, where they take the stack for one body.
        """
        stated, catalogue = self.uncertainty, self.catalogue
        if not stated.debris:
            return stated
        rng, widths = np.random.default_rng(0), {"debris": 1, "debris_mass": 1} | stated.debris_draws
        draws = {name: rng.standard_normal((LUMPING_DRAWS, width)) for name, width in widths.items()}
        held = drawn_debris(Uncertainty(debris=stated.debris), catalogue.inertia, draws, LUMPING_DRAWS)
        drawn, listed = catalogue.holding(held), catalogue.stacks(held.entry)
        share = np.abs(np.linalg.eigvals(np.linalg.solve(listed.inertia, drawn.inertia)) - 1).max()
        moved_m = np.linalg.norm(drawn.centre_m - listed.centre_m, axis=1).max()
        widened = {"inertia": min(stated.inertia + share, WIDEST_SPREAD), "mass_centre": stated.mass_centre + moved_m}
        return stated.model_copy(update={key: float(value) for key, value in widened.items()} | {"debris": ()})

    @property
    def takes_shorter_rotation(self) -> bool:
        """Whether q and −q are one attitude. The thesis's spacecraft must reach q₄ = +1, even the long way round."""
        return not self.ideal

    @property
    def modes(self) -> int:
        return len(self.coupling)

    @property
    def wheel_count(self) -> int:
        return len(self.wheels.axes)

    @property
    def thruster_count(self) -> int:
        return len(self.thrusters.flow_kg_s)

    @property
    def slews_on_wheels(self) -> bool:
        return self.wheel_count > 0 and not self.slews_on_thrusters

    @property
    def hands_over(self) -> bool:
        """Whether thrusters slew, and wheels take over from them."""
        return self.wheel_count > 0 and self.slews_on_thrusters

    @cached_property
    def holding_torque_nm(self) -> Array:
        """The full torque of the actuators that hold the target, which is what a small signal has."""
        if not self.hands_over:
            return self.max_torque_nm
        return np.minimum(self.max_torque_nm, reach(self.wheels.torques_nm, -1.0))

    @property
    def hardware_count(self) -> int:
        return self.commands.size

    @property
    def debris_count(self) -> int:
        return len(self.catalogue.names) * self.catalogue.has_debris

    @property
    def cone_count(self) -> int:
        return len(self.cones.axes)

    @property
    def has_burn(self) -> bool:
        return self.burn.until_step > 0

    @property
    def has_target(self) -> bool:
        """Whether the measured attitude is inertial, and the target's is measured too."""
        return self.target.toward != FIXED or self.cone_count > 0

    @property
    def calls_for_identification(self) -> bool:
        return bool(self.debris_count or self.uncertainty.mass_centre)

    @cached_property
    def has_fast_modes(self) -> bool:
        """Whether a mode that carries much of the inertia moves too far in a period for a filter to identify by it."""
        modes = self.free_modes
        heavy = (modes.turns @ self.inertia * modes.turns).sum(axis=1) > HEAVY_MODE
        return bool((heavy & (modes.frequency_rad_s * self.period_s > FAST_MODE_RAD)).any())

    @property
    def structure(self) -> Structure | None:
        return self.catalogue.structure

    @property
    def has_jointed_parts(self) -> bool:
        return bool(self.structure and self.structure.widest)

    @cached_property
    def slewing_forces(self) -> Array:
        """The force that comes with one N·m about +x, +y, +z, −x, −y and −z, from the cheapest thrusters."""
        shares = np.zeros((6, self.thruster_count))
        if self.slews_on_thrusters:
            cheapest = self.thrusters.cheapest()
            for torque, row in zip(np.vstack([np.eye(3), -np.eye(3)]), shares, strict=True):
                interpolate(cheapest, tuple(torque), row)
        return shares @ self.thrusters.forces_n

    @property
    def slewing_force_per_torque(self) -> Array:
        """The part of `slewing_forces` that changes its sign with the torque, as (torque, force)."""
        return 0.5 * (self.slewing_forces[:3] - self.slewing_forces[3:])

    @property
    def force_per_torque(self) -> Array:
        """The same near the target, where any wheels point."""
        return np.zeros((3, 3)) if self.wheel_count else self.slewing_force_per_torque

    @property
    def limits_swing(self) -> bool:
        return self.swing_limit_rad < np.inf

    @property
    def has_deadline(self) -> bool:
        return self.deadline_s < np.inf

    @property
    def timely_rate_rad_s(self) -> float:
        """The rate of a slew that is just quick enough for the deadline. Without one, no rate is too much."""
        return np.pi / (CRUISING * self.deadline_s) if self.has_deadline else np.inf

    @cached_property
    def free_modes(self) -> FreeModes:
        return free_modes(self.inertia, self.coupling, self.frequency_rad_s)

    @cached_property
    def hub_inertia(self) -> Array:
        return self.inertia - self.coupling.T @ self.coupling - self.wheels.spin_inertia(self.wheels.axes)

    @cached_property
    def body(self) -> Array:
        spin = self.wheels.spin_inertia(self.wheels.axes)
        return pack_bodies(self.inertia[None], self.coupling, self.frequency_rad_s[None], self.damping, spin)[0]

    @cached_property
    def acceleration_rad_s2(self) -> Array:
        """The mean acceleration about each axis at full torque."""
        return self.duty * self.max_torque_nm / np.diag(self.inertia)

    @cached_property
    def largest_rate_step_rad_s(self) -> float:
        """What a period of full torque does to the rate, of the lightest stack too."""
        return (
            float(
                np.linalg.norm(
                    np.maximum(
                        np.abs(np.linalg.solve(self.hub_inertia, self.max_torque_nm)), self.bare_acceleration_rad_s2
                    )
                )
            )
            * self.period_s
        )

    @cached_property
    def bare_acceleration_rad_s2(self) -> Array:
        """The chaser's acceleration with no debris, roughly. It is zero unless the chaser may hold one of several."""
        torque_nm = 0.5 * np.abs(self.thrusters.about(-self.centre_m).torques_nm).sum(axis=0)
        torque_nm = torque_nm if self.slews_on_thrusters else self.max_torque_nm
        return (self.debris_count > 1) * torque_nm / np.diag(self.catalogue.chaser_inertia)

    @cached_property
    def slew_time_s(self) -> float:
        return float(self.acceleration_rad_s2.min() ** -0.5)

    @cached_property
    def time_unit_s(self) -> float:
        """The time that is to this spacecraft what one second is to Envisat."""
        return self.slew_time_s / ENVISAT_SLEW_TIME_S

    @cached_property
    def abort_rad_s(self) -> float:
        """The rate that ends an episode."""
        return max(0.5 * np.pi / self.time_unit_s, 3 * self.start_rate_rad_s)

    @cached_property
    def kept_momentum_nms(self) -> float:
        """The momentum that thrusters leave to the wheels. With more, those would spend their torque on turning it."""
        slew_time_s = float((self.duty * self.holding_torque_nm / np.diag(self.inertia)).min() ** -0.5)
        return min(0.5 * self.wheels.holdable_nms(), 1.5 * float(self.holding_torque_nm.min()) * slew_time_s)

    @cached_property
    def manoeuvre_s(self) -> float:
        """Roughly how long a detumble and a slew take, as torque, momentum, the guard or a deadline paces them."""
        acceleration, torque_nm = self.slew_time_s**-2, float(self.max_torque_nm.min())
        top_rad_s = min(self.guard_rad_s, self.timely_rate_rad_s, np.sqrt(TYPICAL_TURN_RAD * acceleration))
        if self.slews_on_wheels:
            stored_nms = self.start_wheel_share * self.wheels.capacity_nms.max()
            stored_nms += 0.5 * self.start_rate_rad_s * self.inertia.max()
            stored_nms = min(stored_nms, self.kept_momentum_nms) if self.thruster_count else stored_nms
            room_rad_s = 0.8 * self.wheels.holdable_nms() / self.inertia.max()
            top_rad_s = min(top_rad_s, room_rad_s, torque_nm / max(stored_nms, 1e-30))
        return float(TYPICAL_TURN_RAD / top_rad_s + (top_rad_s + 0.5 * self.start_rate_rad_s) / acceleration)

    @cached_property
    def step_cost_us(self) -> float:
        """Roughly what a period takes to simulate and filter, for budgets."""
        pieces = self.substeps(2) + self.thruster_count / 3 * (not self.structure)
        return (
            3.5
            + 0.1 * self.hardware_count
            + pieces * (0.2 + 0.06 * self.modes)
            + 0.5 * self.modes
            + 0.06 * self.modes**2
            + 0.5 * bool(self.mission.size)
            + 2.0 * self.calls_for_identification
            + 2.0 * bool(self.loads)
        )

    @cached_property
    def linear_model(self) -> tuple[Array, Array]:
        """A and B of the motion near rest, for the state (angles, ω, η, η̇) and a body torque."""
        size, inverse = 6 + 2 * self.modes, np.linalg.inv(self.hub_inertia)
        restoring = np.hstack([np.diag(self.frequency_rad_s**2), np.diag(2 * self.damping * self.frequency_rad_s)])
        a, b, velocities = np.zeros((size, size)), np.zeros((size, 3)), slice(6 + self.modes, size)
        a[:3, 3:6] = np.eye(3)
        a[3:6, 6:] = inverse @ self.coupling.T @ restoring
        a[6 : 6 + self.modes, velocities] = np.eye(self.modes)
        a[velocities, 6:] = -self.coupling @ a[3:6, 6:] - restoring
        b[3:6], b[velocities] = inverse, -self.coupling @ inverse
        return a, b

    def substeps(self, at_least: int = 1) -> int:
        """Return the RK4 steps of a period. The fastest mode, and the body in a fast slew, turn 0.3 rad at most in one.

        A stack of parts has exact steps for its modes, and less exact ones for the rest.
        """
        ringing_rad_s = np.abs(np.linalg.eigvals(self.linear_model[0])).max()
        fastest_rad_s = max(3 / self.slew_time_s, 2 * self.start_rate_rad_s)
        if self.wheel_count:  # Stored momentum makes the body nutate.
            stored_nms = (1 + self.start_wheel_share) * 0.5 * np.linalg.norm(self.wheels.capacity_nms)
            fastest_rad_s = max(
                fastest_rad_s, stored_nms / np.sqrt(np.linalg.eigvalsh(self.hub_inertia)[:2].prod()) / 2
            )
        fastest_rad_s = (
            max(ringing_rad_s / 2, 3 * fastest_rad_s) if self.structure else max(ringing_rad_s, fastest_rad_s)
        )
        return max(at_least, int(np.ceil(fastest_rad_s * self.period_s / 0.3)))
