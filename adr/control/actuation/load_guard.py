"""The load guard: it keeps the grapple's load under its limit, whatever the action.

Before the allocation, it eases a torque whose steady load or sudden change would leave no room for ringing. After it,
it rings the modes of many models with the commands, and withholds those that would take any model over the limit.
To command nothing is always safe, because the bound is on the load that would follow if all thrust stopped.
It reads only the screened rate and the wheels' speeds, so it needs no estimator.
"""

from typing import NamedTuple

import numpy as np

from adr.control.pipeline import Memory
from adr.control.vehicle import FULL_TORQUE
from adr.dynamics.jit import Array, helper, select, subroutine
from adr.dynamics.logic import both, either, flag, is_set, maybe
from adr.dynamics.matrices import add_combination, add_entrywise, copy, fill
from adr.dynamics.oscillators import Oscillators, ring
from adr.dynamics.rotations import Scalar, Vector, add, clip, dot, norm, put, scale, subtract, transform, vector_at
from adr.errors import UserError
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.structure.loads import AIM, Loads, load_per_torque, steady_share

SLICE_RAD, MOST_SLICES = 0.8, 32  # A mode may turn this far in one slice of a period.
TELLING = 0.03  # A mode that carries less than this share of the limit does not set the slices.
LONGEST_RAMP = 2.0  # It is in the spacecraft's time units.
ATTEMPTS = 3  # They try the whole command, half of it, and none.

Fields = dict[str, int | tuple[int, ...]]


class LoadGuard(NamedTuple):
    """The load guard's constants. A row of modes has the first mode of every model, then the second, and so on."""

    limit_nm: float
    tumble_nm_s2: float
    steady_share: float
    per_torque: Array
    ramp_share: float  # The torque may change by this share of full torque in a period.
    period_s: float
    slices: int
    first_pulse: int  # The thrusters' commands start here.
    shortest_s: Array  # It is zero for a command that is no pulse.
    wrenches: Array  # Each is for a unit of a command, or for a thruster that is on.
    burn: Array
    oscillators: Oscillators  # They are the modes, and a slice is their step.
    tumble_rests: Array
    reach_nm: Array  # The shape is (axis, mode).
    is_rigid: bool
    least_direct_nm: Array  # The shape is (command, axis).
    most_direct_nm: Array
    awaits_sample: bool  # An intake first repeats the allocation for a sample of zeros, which is no tumble.
    direct_nm: Array  # It maps a wrench to an upper bound of the load's size.


def _row(values: Array) -> Array:
    """Flatten (model, ..., mode) into rows of modes. Without modes, one that nothing moves stands in."""
    padded = values if values.shape[-1] else np.zeros((*values.shape[:-1], 1))
    return np.ascontiguousarray(np.moveaxis(padded, 0, -1).reshape(*values.shape[1:-1], -1))


def _pace(craft: Spacecraft, loads: Loads, wrenches: Array) -> tuple[int, float]:
    """Return the slices of a period, and the time for which a ramp to full torque leaves the main mode nearly still."""
    carried_nm = np.abs(wrenches @ loads.rests).max(axis=1) * np.linalg.norm(loads.reach_nm, axis=2)
    fastest_rad_s = loads.frequency_rad_s[carried_nm > TELLING * craft.load_limit_nm].max(initial=0.0)
    if (slices := max(1, int(np.ceil(fastest_rad_s * craft.period_s / SLICE_RAD)))) > MOST_SLICES:
        raise UserError(
            f"grapple.max_torque cannot be guarded against a mode of {fastest_rad_s / 2 / np.pi:.3g} Hz at this "
            "control_period. Shorten the period, or state so stiff a part as rigid."
        )
    main = carried_nm.mean(axis=0) > 0.3 * carried_nm.mean(axis=0).max(initial=0.0)
    ramp_s = 2 * np.pi / loads.frequency_rad_s.mean(axis=0)[main].min(initial=np.inf)
    return slices, float(np.clip(ramp_s, craft.period_s, max(craft.period_s, LONGEST_RAMP * craft.time_unit_s)))


def load_guard_of(craft: Spacecraft, awaits_sample: bool) -> LoadGuard | None:
    if (loads := craft.loads) is None:
        return None
    couples = -craft.wheels.axes if craft.hardware_count else np.diag(craft.max_torque_nm)
    wrenches = np.vstack([np.hstack([0 * couples, couples]), craft.thrusters.wrenches])
    full = np.r_[craft.wheels.max_torque_nm, np.ones(len(wrenches) - craft.wheel_count)]
    (slices, ramp_s), direct_nm = _pace(craft, loads, full[:, None] * wrenches), wrenches @ loads.direct_nm
    turn = np.exp((1j * loads.frequency_rad_s - loads.decay_per_s) * craft.period_s / slices)
    kicks = _row(loads.rests * (1 - turn[:, None]))
    return LoadGuard(
        limit_nm=AIM * craft.load_limit_nm,
        tumble_nm_s2=loads.tumbling_nm_s2()[0],
        steady_share=steady_share(craft),
        per_torque=load_per_torque(craft, loads).flatten(),
        ramp_share=craft.period_s / ramp_s,
        period_s=craft.period_s,
        slices=slices,
        first_pulse=len(couples),
        shortest_s=np.r_[np.zeros(len(couples)), craft.thrusters.min_on_time_s],
        wrenches=wrenches,
        burn=np.r_[craft.burn.force_n, craft.burn.torque_nm],
        oscillators=Oscillators(np.hstack([kicks.real, kicks.imag]), _row(turn.real), _row(turn.imag)),
        tumble_rests=_row(loads.tumble_rests),
        reach_nm=_row(loads.reach_nm.swapaxes(1, 2)),
        is_rigid=bool(loads.direct_nm.any()),
        least_direct_nm=direct_nm.min(axis=0),
        most_direct_nm=direct_nm.max(axis=0),
        awaits_sample=awaits_sample,
        direct_nm=np.abs(loads.direct_nm).max(axis=0),
    )


def load_memory(guard: LoadGuard | None) -> Fields:
    if guard is None:
        return {}
    scalars: Fields = dict.fromkeys(("load_guarded", "has_tumble"), ())
    return scalars | {"eased_nm": 3, "tumble_rate": 3, "ringing_nm": 3, "load_modes": 2 * len(guard.oscillators.cos)}


def load_work(craft: Spacecraft, guard: LoadGuard | None) -> Fields:
    if guard is None or craft.loads is None:
        return {}
    modes, commands = len(guard.oscillators.cos), len(guard.wrenches)
    # A refit may change the number of slices, and must keep the layout.
    fields: Fields = {"rung": 2 * modes, "ringing": 2 * modes, "amplitudes": modes, "wrenches": (MOST_SLICES, 6)}
    fields |= {"planned": commands, "admitted": commands, "acting": commands, "wrench": 6, "outside": 6}
    return fields | {"model_nm": len(craft.loads.rests), "bound_nm": 3}


@helper
def _room_nm(guard: LoadGuard, memory: Memory) -> Scalar:
    """Return the load that the tumble leaves. A tumble turns, so its load is taken for the worst direction."""
    rate = vector_at(memory.tumble_rate, 0)
    return np.maximum(guard.limit_nm - guard.tumble_nm_s2 * dot(rate, rate), 0.0)


@helper
def _follow_tumble(guard: LoadGuard, rate: Vector, memory: Memory, work: Memory) -> None:
    """Count the modes from where the tumble holds them. The rate is smoothed, as the bus's ringing is no tumble."""
    old = vector_at(memory.tumble_rate, 0)
    new = add(old, scale(subtract(rate, old), select(is_set(memory.has_tumble), 0.5 * guard.ramp_share, 1.0)))
    for axis in range(3):
        first, second = axis // 2, min(axis + 1, 2)
        work.wrench[axis] = old[axis] ** 2 - new[axis] ** 2
        work.wrench[3 + axis] = old[first] * old[second] - new[first] * new[second]
    add_combination(memory.load_modes[: len(guard.oscillators.cos)], work.wrench, guard.tumble_rests)
    put(memory.tumble_rate, 0, new)
    memory.has_tumble = np.maximum(memory.has_tumble, flag(dot(rate, rate) > 0.0)) if guard.awaits_sample else 1.0


@subroutine
def ease(guard: LoadGuard, vehicle: Array, wanted: Vector, rate: Vector, memory: Memory, work: Memory) -> Vector:
    """Return the torque with a steady load that the grapple can carry, reached by a ramp."""
    _follow_tumble(guard, rate, memory, work)
    steady_nm, allowed_nm = norm(transform(guard.per_torque, 0, wanted)), guard.steady_share * _room_nm(guard, memory)
    last = vector_at(memory.eased_nm, 0)
    change, haste = subtract(scale(wanted, np.minimum(allowed_nm / np.maximum(steady_nm, 1e-30), 1.0)), last), 1.0
    for axis in range(3):
        haste = np.maximum(haste, abs(change[axis]) / (guard.ramp_share * vehicle[FULL_TORQUE + axis]))
    put(memory.eased_nm, 0, add(last, scale(change, 1.0 / haste)))
    memory.load_guarded = flag(either(haste > 1.0, steady_nm > allowed_nm))
    return vector_at(memory.eased_nm, 0)


@helper
def _direct_nm(guard: LoadGuard, commands: Array, outside: Array, axis: int) -> Scalar:
    """Return the load that a rigid grapple feels at once.

    Pulses end at different times, so any of them may be on without the rest.
    """
    low, high, steady = 0.0, 0.0, 0.0
    for i in range(len(commands)):
        least, most = guard.least_direct_nm[i, axis], guard.most_direct_nm[i, axis]
        if i < guard.first_pulse:
            low += np.minimum(least * commands[i], most * commands[i])
            high += np.maximum(least * commands[i], most * commands[i])
        else:
            low += flag(commands[i] > 0.0) * min(least, 0.0)
            high += flag(commands[i] > 0.0) * max(most, 0.0)
    for i in range(6):
        steady += abs(outside[i]) * guard.direct_nm[i, axis]
    return np.maximum(high, -low) + steady


@helper
def _shed(guard: LoadGuard, memory: Memory, work: Memory) -> None:
    """Put off the shortest pulses, until the rest may be on together."""
    pulses, over = work.admitted[guard.first_pulse :], 1.0
    for _ in range(len(pulses)):
        if maybe(is_set(over)):
            for axis in range(3):
                work.bound_nm[axis] = memory.ringing_nm[axis] + _direct_nm(guard, work.admitted, work.outside, axis)
            over, shortest_s = flag(norm(vector_at(work.bound_nm, 0)) > _room_nm(guard, memory)), 1e30
            for i in range(len(pulses)):  # The index parts equal ones.
                shortest_s = np.minimum(shortest_s, select(pulses[i] > 0.0, pulses[i] * (1.0 + 1e-5 * i), 1e30))
            for i in range(len(pulses)):
                is_shortest = pulses[i] * (1.0 + 1e-5 * i) < shortest_s * (1.0 + 1e-9)
                pulses[i] = select(both(is_set(over), is_shortest), 0.0, pulses[i])


@helper
def _ring(guard: LoadGuard, commands: Array, memory: Memory, work: Memory) -> None:
    """Ring every model's modes with these commands for a period, and keep the largest size of each."""
    slice_s = guard.period_s / guard.slices
    for passed in range(guard.slices):
        for i in range(len(commands)):
            work.acting[i] = commands[i] if i < guard.first_pulse else clip(commands[i] / slice_s - passed, 0.0, 1.0)
        copy(work.wrenches[passed], work.outside)
        add_combination(work.wrenches[passed], work.acting, guard.wrenches)
    ring(guard.oscillators, work.wrenches, guard.slices, memory.load_modes, work.rung, work.ringing, work.amplitudes)


@helper
def _bound_nm(guard: LoadGuard, commands: Array, memory: Memory, work: Memory) -> Scalar:
    """Return a bound on the load. On each axis it takes the worst model, with every mode at its crest."""
    _ring(guard, commands, memory, work)
    for axis in range(3):
        fill(work.model_nm, 0.0)
        add_entrywise(work.model_nm, work.amplitudes, guard.reach_nm[axis], 1.0)
        worst_nm = 0.0
        for model in range(len(work.model_nm)):
            worst_nm = np.maximum(worst_nm, work.model_nm[model])
        memory.ringing_nm[axis] = work.bound_nm[axis] = worst_nm
        if guard.is_rigid:
            work.bound_nm[axis] += _direct_nm(guard, commands, work.outside, axis)
    return norm(vector_at(work.bound_nm, 0))


@subroutine
def limit_load(
    guard: LoadGuard, torque: Vector, turning_nm: Vector, burning: Scalar, memory: Memory, work: Memory, commands: Array
) -> Vector:
    """Withhold what would overload the grapple, and return the mean torque that is left.

    `turning_nm` is the torque that turns the wheels' momentum.
    """
    for i in range(6):
        work.outside[i] = burning * guard.burn[i]
    put(work.outside, 3, add(vector_at(work.outside, 3), turning_nm))
    copy(work.planned, commands)
    copy(work.admitted, commands)
    if guard.is_rigid:
        _shed(guard, memory, work)
    share, over = 2.0, 1.0
    for attempt in range(ATTEMPTS):
        if maybe(is_set(over)):
            share *= select(is_set(over), 0.5 * (attempt < ATTEMPTS - 1), 1.0)
            for i in range(len(commands)):
                commands[i] = (
                    share * work.admitted[i] * flag(share * abs(work.admitted[i]) > 0.999999 * guard.shortest_s[i])
                )
            over = flag(_bound_nm(guard, commands, memory, work) > _room_nm(guard, memory))
    copy(memory.load_modes, work.rung)
    dropped = (0.0, 0.0, 0.0)
    for i in range(guard.first_pulse, len(commands)):
        lost_s = share * work.planned[i] - commands[i]
        dropped = add(dropped, scale(vector_at(guard.wrenches[i], 3), lost_s / guard.period_s))
    put(memory.owed_nm, 0, add(vector_at(memory.owed_nm, 0), dropped))
    put(memory.eased_nm, 0, scale(vector_at(memory.eased_nm, 0), share))
    memory.load_guarded = np.maximum(memory.load_guarded, flag(either(share < 1.0, norm(dropped) > 0.0)))
    return subtract(scale(torque, share), dropped)
