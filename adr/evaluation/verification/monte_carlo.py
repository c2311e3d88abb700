"""Fly many episodes for a verification, and keep only a few numbers of each."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adr.control.policy import Policy
from adr.dynamics.attitude import FIRST_MODE, MODE_WIDTH, MODES, RATE
from adr.dynamics.jit import Array
from adr.dynamics.rotations import shortest, to_rotation_vector
from adr.envs.task import Options, Task
from adr.envs.tasks.capture import PostCapture
from adr.evaluation.episodes import Table, fly, joined
from adr.evaluation.trials import Trial
from adr.evaluation.verification.symptoms import SymptomWatch, fullest_wheel

SATURATED = 0.999
MOMENTS = 160  # The envelopes of the errors have this many points in time.
EDGES = np.geomspace(1e-7, 1e4, 441)  # They are in degrees, or degrees a second. Each bin is 6% wide.


@dataclass(frozen=True)
class Sample:
    table: Table  # It has the metrics, and the hold window's largest errors.
    drawn: Table  # It says what each episode's spacecraft was like.
    symptoms: Table  # They help to tell why an episode failed.
    time_s: Array
    counts: Array  # The shape is (angle or rate, moment, bin).
    # For each metric that the hardware limits, they have the episodes' mean and their largest, as (2, moment).
    hardware_use: dict[str, Array]

    def envelope(self, share: float) -> Array:
        """Return this quantile of the angle and of the rate at each moment, as the upper edge of its bin."""
        below = self.counts.cumsum(axis=-1)
        return EDGES[(below >= share * below[..., -1:]).argmax(axis=-1)]


class _Watch:
    def __init__(self, task: PostCapture, window_s: float, moments: Array, counts: Array) -> None:
        self._task, self._moments, self._counts, self._step = task, moments.tolist(), counts, -1
        self._recent: deque[Array] = deque(maxlen=round(window_s / task.period_s))
        self.largest, self._ended = np.zeros((3, task.count)), np.zeros(task.count, dtype=bool)
        self.saturated_steps = np.zeros(task.count)
        self.drawn: Table = {}
        # Keeping the largest errors lets none fall between two moments.
        self.hardware_use = {name: np.zeros((2, len(moments))) for name in _hardware_use(task)}
        self._since_moment = np.zeros((2 + len(self.hardware_use), task.count))
        self.symptoms = SymptomWatch(task)

    def __call__(self) -> None:
        task, self._step = self._task, self._step + 1
        self._ended |= task.terminated
        self.drawn = self.drawn or _drawn(task)
        errors = np.stack([task.error_deg(), np.degrees(np.linalg.norm(task.errors[:, RATE:MODES], axis=1))])
        errors[:, self._ended] = [[180.0], [np.degrees(task.craft.abort_rad_s)]]  # It was lost, and stays so.
        self.symptoms.note(self._step)
        used = [np.where(self._ended, 0.0, values) for values in _hardware_use(task).values()]
        self._since_moment = np.maximum(self._since_moment, [*errors, *used])
        if self._step in self._moments:
            self._close_moment(self._moments.index(self._step))
        if self._step >= task.hold_from_step:
            self._recent.append(np.degrees(to_rotation_vector(shortest(task.errors.T))))
            self.saturated_steps += np.abs(task.action).max(axis=1) >= SATURATED
            self.largest[:2] = np.maximum(self.largest[:2], errors)
            if len(self._recent) == self._recent.maxlen:
                spread = np.linalg.norm(np.array(self._recent) - np.mean(self._recent, axis=0), axis=1).max(axis=0)
                self.largest[2] = np.maximum(self.largest[2], np.where(self._ended, 180.0, spread))

    def _close_moment(self, moment: int) -> None:
        for counts, values in zip(self._counts[:, moment], self._since_moment[:2], strict=True):
            counts += np.bincount(EDGES.searchsorted(values).clip(0, len(EDGES) - 1), minlength=len(EDGES))
        for use, values in zip(self.hardware_use.values(), self._since_moment[2:], strict=True):
            use[:, moment] = values.sum(), values.max()
        self._since_moment[:] = 0.0


def _hardware_use(task: PostCapture) -> Table:
    """Return the grapple's load and the fullest wheel's momentum now, under the names of their peaks."""
    use = {}
    if task.settings.spacecraft.grapple:
        use["grapple_torque_nm"] = task.plant.truth.stack["load_nm"]
    if task.craft.wheel_count:
        use["peak_wheel_momentum"] = fullest_wheel(task)
    return use


def _drawn(task: PostCapture) -> Table:
    craft, truth, state = task.craft, task.plant.truth, task.state
    moments = np.linalg.eigvalsh(truth.bodies[:, :9].reshape(-1, 3, 3)) / np.linalg.eigvalsh(craft.inertia)
    frequencies = np.sqrt(truth.bodies[:, FIRST_MODE + 3 :: MODE_WIDTH]) / craft.frequency_rad_s
    strength = truth.strength if craft.hardware_count else truth.actuation[:, ::4] / craft.max_torque_nm
    drawn = {
        "Start angle (°)": task.error_deg(),
        "Start rate (°/s)": np.degrees(np.linalg.norm(state[:, RATE:MODES], axis=1)),
        "Start momentum of the fullest wheel": task.measure()["peak_wheel_momentum"],
        **{
            f"{name} principal moment, of nominal": moments[:, i]
            for i, name in enumerate(("Least", "Middle", "Largest"))
        },
        **{f"Frequency of mode {i + 1}, of nominal": frequencies[:, i] for i in range(craft.modes)},
        "Weakest actuator, of nominal": strength.min(axis=1),
        **{f"Holds {name}": 1.0 * (truth.debris == i) for i, name in enumerate(craft.catalogue.names)},
        "Delay (s)": truth.delay_s,
        "Gyro bias (°/s)": np.degrees(np.linalg.norm(truth.bias, axis=1)),
    }
    return {name: values.copy() for name, values in drawn.items()}


def sample(trial: Trial, policy: Policy, window_s: float) -> Sample:
    first = trial.task(1)
    moments = np.unique(np.linspace(0, first.max_steps, MOMENTS).astype(int))

    def batch(task: Task, options: Options) -> tuple[Table, Table, Table, Array, Table]:
        assert isinstance(task, PostCapture)
        counts = np.zeros((2, len(moments), len(EDGES)), dtype=np.int16)
        watch = _Watch(task, window_s, moments, counts)
        table = fly(task, policy, options, watch)
        watch.largest[:, table["length"] < task.max_steps] = [[180.0], [np.degrees(task.craft.abort_rad_s)], [180.0]]
        table["hold_saturation"] = watch.saturated_steps / (task.max_steps - task.hold_from_step + 1)
        largest = dict(zip(("ape_deg", "rate_error_deg_s", "rpe_deg"), watch.largest, strict=True))
        return table | largest, watch.drawn, watch.symptoms.table(), counts, watch.hardware_use

    tables, drawn, symptoms, counts, uses = zip(*trial.in_batches(batch), strict=True)
    hardware_use = {
        name: np.array([sum(use[name][0] for use in uses) / trial.episodes, np.max([use[name][1] for use in uses], 0)])
        for name in uses[0]
    }
    time_s, total = moments * first.period_s, np.array(counts).sum(axis=0)
    return Sample(joined(tables), joined(drawn), joined(symptoms), time_s, total, hardware_use)


def episode_options(trial: Trial, episodes: Sequence[int] | Array) -> Options:
    """Return the reset options that fly these episodes of the trial again, in this order."""
    wanted, rows, first = np.asarray(episodes), {}, 0
    for count, options in trial.draws():
        for episode in wanted[(first <= wanted) & (wanted < first + count)]:
            rows[episode] = {name: values[episode - first :][:1] for name, values in options.items()}
        first += count
    return joined([rows[episode] for episode in wanted])
