"""Which thruster has failed, by the generalised likelihood ratio (Willsky and Jones, 1976).

For each thruster there are two hypotheses: that it has lost force, and that it is stuck open. A hypothesis's signature
is the error that it would have left in the filter since its onset, and it starts anew when its evidence is negative.
The likeliest is probed with a short pulse, which tells apart thrusters that give the same torque.
"""

import numpy as np

from adr.control.pipeline import Memory
from adr.control.sensing.identification.balance import centre_of, loosen
from adr.control.sensing.identification.doubt import doubt_delay
from adr.control.sensing.identification.model import Identifier
from adr.dynamics.jit import helper, select
from adr.dynamics.logic import Truth, both, either, flag, is_set, maybe, unless
from adr.dynamics.matrices import add_combination, add_outer, add_product, clear, copy_matrix, fill, scale_columns
from adr.dynamics.rotations import Scalar, clip
from adr.spacecraft.parts.thrusters import torque_about

SUSPECTED, NAMED = 1.5, 18.0  # log-likelihood ratios
TIE = 1e-4  # thrusters of equal torque have equal evidence, and rounding must not choose between them
LEAST_LOSS = 0.45  # of its force
CONFIRMING_STEPS, PROBED_STEPS = 40.0, 6.0  # after a naming: in which it may be revised, and is probed
HALF_OPEN = 0.5  # the longest probe of a valve that may be stuck: while it is commanded open, it shows nothing
OLDEST_STEPS = 60.0  # of a signature with no suspicion
FIRST_RETEST, RETEST_STEPS, RETEST_SPACING = 10.0, 2.5, 1.25  # each waits this many times as long as the last
LEAST_STUCK = 0.25  # a valve that gives less of its force is not open
RETEST_VARIANCE = 0.25  # of a strength


@helper
def carry_signatures(model: Identifier, memory: Memory, work: Memory) -> None:
    """E ← F E, plus the impulse that each hypothesis takes away or adds."""
    count, signatures, centre_m = len(model.thrusters.flow_kg_s), memory.signatures, centre_of(model, memory.state)
    clear(work.moved)
    add_product(work.moved, work.transposed.T, signatures)
    copy_matrix(signatures[: len(work.moved)], work.moved)
    for thruster in range(count):
        torque, strength = torque_about(model.thrusters, thruster, centre_m), memory.state[model.at.strength + thruster]
        for axis in range(3):
            signatures[axis, thruster] -= strength * torque[axis] * work.on_s[thruster]
            signatures[axis, count + thruster] += strength * torque[axis] * (model.period_s - work.on_s[thruster])


@helper
def weigh(memory: Memory, work: Memory, innovation: Scalar, variance: Scalar, weight: Scalar) -> None:
    """Add one measurement's evidence, and E ← (I − K H) E. The filter's gain is `work.column` times `weight`."""
    expected = work.expected
    fill(expected, 0.0)
    add_combination(expected, work.row, memory.signatures)
    for hypothesis in range(len(expected)):
        memory.correlation[hypothesis] += expected[hypothesis] * innovation / variance
        memory.information[hypothesis] += expected[hypothesis] ** 2 / variance
    add_outer(memory.signatures, work.column, expected, -weight)


@helper
def _size(memory: Memory, hypothesis: int) -> Scalar:
    """Return the likeliest share that was lost. A thruster sticks wholly."""
    fitted = memory.correlation[hypothesis] / (memory.information[hypothesis] + 1e-30)
    return clip(fitted, LEAST_LOSS, 1.0) if hypothesis < len(memory.stuck) else 1.0


@helper
def _accept(model: Identifier, named: Truth, memory: Memory, work: Memory) -> None:
    """Correct the filter by the chosen signature, and let it refine that thruster's strength."""
    count, state, covariance = len(memory.stuck), memory.state, memory.covariance
    for hypothesis in range(2 * count):
        work.sizes[hypothesis, 0] = flag(named) * work.expected[hypothesis] * _size(memory, hypothesis)
    clear(work.shift)
    add_product(work.shift, memory.signatures, work.sizes)
    for i in range(len(state)):
        state[i] += work.shift[i, 0]
    for axis in range(3):
        covariance[axis, axis] += 0.1 * work.shift[axis, 0] ** 2
    mistaken = both(named, memory.confirming > 0.5)  # two failures so close together are one that was misnamed
    first_stuck = 0.0
    for thruster in range(count):
        place, lost, opened = model.at.strength + thruster, work.sizes[thruster, 0], work.sizes[count + thruster, 0]
        closed = both(lost > 0.0, is_set(memory.stuck[thruster]))
        cleared = unless(both(mistaken, is_set(memory.named[thruster])), lost > 0.0)
        state[place] = select(either(cleared, opened > 0.0), 1.0, state[place] * select(closed, 1.0, 1.0 - lost))
        covariance[place, place] += select(unless(lost > 0.0, closed), 0.1, 0.001 * opened)
        memory.stuck[thruster] = select(either(closed, cleared), opened, np.maximum(memory.stuck[thruster], opened))
        memory.named[thruster] = select(named, flag(lost + opened > 0.0), memory.named[thruster])
        first_stuck += flag(unless(opened > 0.0, mistaken))
    memory.first_stuck = select(named, first_stuck, memory.first_stuck)
    loosen(model, 0.15 * flag(mistaken), memory)
    doubt_delay(model, flag(mistaken), memory)
    memory.confirming = select(named, CONFIRMING_STEPS, memory.confirming)


@helper
def judge(model: Identifier, sighted: Scalar, memory: Memory, work: Memory) -> Truth:
    """Mark the suspect, and name it once two steps or more have given enough evidence. Returns whether it did."""
    count, evidence, best, before = len(memory.stuck), work.evidence, 0.0, 0.0
    # If the probe clears a valve that was named as stuck, then another is. A lost force would fit the probe as well.
    only_stuck = memory.first_stuck * flag(memory.confirming > CONFIRMING_STEPS - PROBED_STEPS - 2.0)
    for hypothesis in range(2 * count):
        size = sighted * _size(memory, hypothesis)
        if hypothesis < count:  # the named valve itself may have been closed
            size *= 1.0 - only_stuck * (1.0 - memory.stuck[hypothesis])
        evidence[hypothesis] = size * (memory.correlation[hypothesis] - 0.5 * size * memory.information[hypothesis])
        before = select(evidence[hypothesis] > (1.0 + TIE) * best, memory.evidence[hypothesis], before)
        best = np.maximum(best, evidence[hypothesis])
    # One bad sample can give any amount of evidence, but not in two steps running.
    lasting, taken = both(before > SUSPECTED, best - before > 0.3 * (before - NAMED)), 0.0
    for hypothesis in range(2 * count):  # of equals, the first
        work.expected[hypothesis] = (1.0 - taken) * flag(unless(lasting, evidence[hypothesis] < (1.0 - TIE) * best))
        taken += work.expected[hypothesis]
    named = both(both(best > NAMED, before > 0.5 * NAMED), lasting)
    if maybe(named):
        _accept(model, named, memory, work)
    memory.confirming = np.maximum(memory.confirming - 1.0, 0.0)
    for thruster in range(count):
        suspected = work.expected[thruster] + HALF_OPEN * work.expected[count + thruster]
        memory.longest_probe[thruster] = select(
            memory.confirming > CONFIRMING_STEPS - PROBED_STEPS, memory.named[thruster], suspected
        )
    for hypothesis in range(2 * count):
        stale = both(memory.steps[hypothesis] > OLDEST_STEPS, evidence[hypothesis] < 1.0)
        kept = flag(unless(unless(evidence[hypothesis] > 0.0, stale), named)) * (1.0 - memory.frozen)
        memory.correlation[hypothesis] *= kept
        memory.information[hypothesis] *= kept
        memory.steps[hypothesis] = kept * (memory.steps[hypothesis] + 1.0)
        memory.evidence[hypothesis], evidence[hypothesis] = kept * evidence[hypothesis], kept
    scale_columns(memory.signatures, evidence)
    return named


@helper
def retest(model: Identifier, memory: Memory) -> Scalar:
    """Probe a thruster that seems weak or off, ever more seldom: it may be sound after all. Returns how many are."""
    wheels, probed = len(model.wheels.axes), 0.0
    for thruster in range(len(memory.stuck)):
        place, in_use = model.at.strength + thruster, (1.0 - memory.disabled[wheels + thruster]) * (1.0 - memory.frozen)
        memory.stuck[thruster] *= flag(memory.state[place] > LEAST_STUCK)
        doubted = in_use * flag(unless(memory.state[place] < model.weak_below, is_set(memory.stuck[thruster])))
        steps = memory.doubted_steps[thruster] = doubted * (memory.doubted_steps[thruster] + 1.0)
        overdue = steps - FIRST_RETEST - memory.next_retest[thruster]
        due = flag(overdue > 0.0)
        memory.next_retest[thruster] = doubted * select(
            overdue > RETEST_STEPS, RETEST_SPACING * steps, memory.next_retest[thruster]
        )
        memory.covariance[place, place] += due * np.maximum(RETEST_VARIANCE - memory.covariance[place, place], 0.0)
        memory.longest_probe[thruster] = in_use * np.maximum(memory.longest_probe[thruster], due)
        probed += due
    return probed
