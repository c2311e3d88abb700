"""`adr fit` on telemetry from MuJoCo: its accuracy, its uncertainty, and its cost on a long file."""

import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from adr.errors import UserError
from adr.experiment.spacecraft import read_file
from adr.fitting.fit import fit
from adr.fitting.motion import main_mode
from adr.fitting.recording import write_telemetry
from adr.fitting.telemetry_file import read_telemetry
from adr.fitting.unknowns import Unknowns
from adr.spacecraft.settings import SpacecraftSettings
from adr.spacecraft.uncertainty import DebrisUncertainty
from benchmarks import mujoco_telemetry
from benchmarks.common import SEED, Row, table_of, timed

HERON = Path(__file__).with_name("heron.yaml")
FILES = {"heron.yaml": HERON, "tug": "tug"}
HEAVIER, DRAWS, SLEW_S = 1.3, 20, 240.0
LONG_FLIGHT_S, REPEATED_ROWS, LONG_ROWS = 1200.0, 100, 1_000_000


def stated_in(file: str | Path) -> SpacecraftSettings:
    return SpacecraftSettings.parse(read_file(file))


def _direction(rng: np.random.Generator) -> np.ndarray:
    return Rotation.random(rng=rng).apply([1.0, 0.0, 0.0])


def _second_moments(inertia: Any) -> np.ndarray:
    inertia = np.diag(inertia) if np.ndim(inertia) == 1 else np.array(inertia)
    return 0.5 * inertia.trace() * np.eye(3) - inertia


def _springs(values: dict[str, Any]) -> list[dict[str, Any]]:
    return [*values["panels"], *values["tanks"], *values["debris"][0]["panels"]]


def draw_truth(stated: SpacecraftSettings, rng: np.random.Generator) -> tuple[SpacecraftSettings, np.ndarray]:
    """A stack whose debris is 30% heavier, with all else drawn within the file's uncertainty; its wheels' strengths."""
    values, spread = stated.model_dump(), stated.uncertainty

    def factors(share: float, count: int | None = None) -> Any:
        return rng.uniform(1 - share, 1 + share, count)

    for body, growth in ((values, 1.0), (values["debris"][0], HEAVIER ** (5 / 3))):
        second, axes = np.linalg.eigh(_second_moments(body["inertia"]))
        axes = Rotation.from_rotvec(_direction(rng) * rng.uniform(0, spread.axes_deg), degrees=True).as_matrix() @ axes
        second = growth * (axes * second * factors(spread.inertia, 3)) @ axes.T
        body["inertia"] = (second.trace() * np.eye(3) - second).tolist()
    values["debris"][0]["mass"] *= HEAVIER
    for spring in _springs(values):
        spring["frequency"] *= factors(spread.frequency)
    values["grapple"]["stiffness"] = (np.ones(3) * stated.grapple.stiffness * factors(spread.frequency) ** 2).tolist()
    values["grapple"]["max_torque"] = None  # A stiffer or heavier stack must not be refused for its load.
    centre_m = _direction(rng) * spread.mass_centre * np.cbrt(rng.uniform())
    for thruster in values["thrusters"]:
        thruster["force"] *= factors(spread.actuator)
        thruster["position"] = (thruster["position"] - centre_m).tolist()
    values["delay"] += rng.uniform(0, spread.delay)
    return SpacecraftSettings.parse(values), factors(spread.actuator, len(stated.wheels))


def outside(fitted: SpacecraftSettings, true: SpacecraftSettings, wheel_strength: np.ndarray) -> list[str]:
    """The keys of the fitted file's uncertainty that do not reach the truth."""
    ours, theirs, spread = fitted.model_dump(), true.model_dump(), fitted.uncertainty
    heavier, own = true.debris[0].mass / fitted.debris[0].mass, fitted.debris[0].uncertainty
    needed = {"debris_mass": [heavier, 1 / heavier], "inertia": [], "axes_deg": []}
    bodies = (fitted, true, 1.0, DebrisUncertainty()), (fitted.debris[0], true.debris[0], heavier ** (5 / 3), own)
    for body, real, growth, further in bodies:
        (second, axes), (real_second, real_axes) = (np.linalg.eigh(_second_moments(b.inertia)) for b in (body, real))
        order = np.abs(axes.T @ real_axes).argmax(axis=1)
        cosines = np.abs((axes * real_axes[:, order]).sum(axis=0))
        factors = real_second[order] / growth / second
        needed["inertia"] += [*(factors / factors.clip(1 - further.inertia, 1 + further.inertia) - 1)]
        needed["axes_deg"].append(max(np.degrees(np.arccos(min((cosines.sum() - 1) / 2, 1.0))) - further.axes_deg, 0))
    pairs = zip(_springs(ours), _springs(theirs), strict=True)
    errors = [(spring, real["frequency"] / spring["frequency"] - 1) for spring, real in pairs]
    errors.append((ours["grapple"], np.sqrt(np.divide(true.grapple.stiffness, fitted.grapple.stiffness)) - 1))
    bounds = [(spring["frequency_uncertainty"] or spread.frequency, error) for spring, error in errors]
    missed = ["frequency"] * any(np.abs(error).max() > bound for bound, error in bounds)
    pairs = zip([*_springs(ours), ours["grapple"]], [*_springs(theirs), theirs["grapple"]], strict=True)
    needed["damping"] = [real["damping"] / spring["damping"] - 1 for spring, real in pairs]
    forces = [real.force / thruster.force for thruster, real in zip(fitted.thrusters, true.thrusters, strict=True)]
    needed["actuator"] = np.r_[forces, wheel_strength] - 1
    needed["mass_centre"] = np.linalg.norm(np.subtract(true.thrusters[0].position, fitted.thrusters[0].position))
    needed["delay"] = true.delay - fitted.delay if true.delay >= fitted.delay else np.inf
    return missed + [key for key, sizes in needed.items() if np.abs(sizes).max() > getattr(spread, key)]


def _unlimited(stated: SpacecraftSettings) -> Any:
    return stated.model_copy(update={"grapple": stated.grapple.model_copy(update={"max_torque": None})}).build()


def errors_of(found: SpacecraftSettings, true: SpacecraftSettings) -> tuple[float, float]:
    """The largest relative error of the stack's inertia about any axis, and that of its main free frequency."""
    ours, theirs = _unlimited(found), _unlimited(true)
    ratios = np.linalg.eigvals(np.linalg.solve(theirs.inertia, ours.inertia)).real
    main = main_mode(theirs.inertia, theirs.free_modes.turns)
    frequency = ours.free_modes.frequency_rad_s[main] / theirs.free_modes.frequency_rad_s[main]
    return float(np.abs(ratios - 1).max()), float(abs(frequency - 1))


def flown(
    stated: SpacecraftSettings, seed: int, path: Path, duration_s: float = SLEW_S
) -> tuple[SpacecraftSettings, np.ndarray]:
    """Write the telemetry of one slew on a drawn stack, and return that stack."""
    true, wheel_strength = draw_truth(stated, np.random.default_rng([seed, 0]))
    write_telemetry(path, mujoco_telemetry.fly(stated, true, wheel_strength, seed, duration_s), stated.build())
    return true, wheel_strength


def accuracy(name: str, seed: int) -> list[Row]:
    stated, row = stated_in(FILES[name]), {"file": name, "seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        true, wheel_strength = flown(stated, seed, path := Path(folder) / "telemetry.csv")
        unknowns = Unknowns(stated)
        try:
            fitted = SpacecraftSettings.parse(fit(unknowns, read_telemetry(path, unknowns.craft)).file)
        except UserError as error:
            return [row | {"fitted": 0, "covers": 0, "outside": str(error)}]
    missed, (inertia, frequency) = outside(fitted, true, wheel_strength), errors_of(fitted, true)
    errors = {"inertia_before": errors_of(stated, true)[0], "inertia": inertia, "frequency": frequency}
    row |= {"fitted": 1, "covers": int(not missed), "outside": " ".join(missed)}
    return [row | {f"{key}_percent": 100 * error for key, error in errors.items()}]


def long_file() -> list[Row]:
    """The whole command, on a slew and a long hold, whose end is then repeated up to a million rows."""
    with tempfile.TemporaryDirectory() as name:
        flown(stated_in(HERON), SEED, path := Path(name) / "telemetry.csv", LONG_FLIGHT_S)
        header, *lines = path.read_text().splitlines()
        with path.open("w") as file:
            print(header, *lines, sep="\n", file=file)
            quiet = lines[-REPEATED_ROWS:]
            for row in range(LONG_ROWS - len(lines)):
                time_s, rest = quiet[row % len(quiet)].split(",", 1)
                print(f"{float(time_s) + SLEW_S * (1 + row // len(quiet)):.3f},{rest}", file=file)
        return [timed("adr.fit", f"spacecraft={HERON}", f"telemetry={path}", f"hydra.run.dir={name}/fit")]


TABLES = {
    "fit": table_of(accuracy, product(FILES, range(SEED, SEED + DRAWS))),
    "long_fit": table_of(long_file),
}
