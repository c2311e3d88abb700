"""`estimator=identifying` after faults that end, and the calls of flight software."""

import ctypes
from dataclasses import replace

import numpy as np
import pytest
from conftest import EXACTLY_TRAINED
from hypothesis import given, settings
from hypothesis import strategies as st

import adr
from adr import policies
from adr.deploy.c.source import CSource
from adr.deploy.controller import FlightController, Mode, Sample
from adr.deploy.design import Design
from adr.deploy.onnx_graph import onnx_model
from adr.deploy.runners import CRunner, OnnxRunner, c_compiler, record
from adr.envs.task import make_task
from adr.errors import UserError
from adr.evaluation.trials import Trial
from adr.experiment.problems import build_problem
from benchmarks.faults import ACTUATOR_FAULTS, SENSOR_FAULTS, Wires, fly_faults

pytestmark = pytest.mark.slow


def controller_for(spacecraft, source):
    estimator = {} if source == "pretrained" else {"estimator": "identifying"}
    return adr.load_controller(source, spacecraft=spacecraft, **estimator)


@pytest.fixture(scope="module")
def servicer():
    return controller_for("servicer", "pretrained")


@pytest.fixture(scope="module")
def imager():
    return controller_for("earth_imager", "pd")


FAULT = st.tuples(st.sampled_from(SENSOR_FAULTS + ACTUATOR_FAULTS), st.integers(0, 120), st.integers(1, 40))


@settings(max_examples=4)
@given(st.lists(FAULT, min_size=12, max_size=12), st.integers(0, 1000))
def test_after_a_fault_that_ends_it_holds_and_blames_nothing(servicer, faults, seed):
    flown = fly_faults(servicer, *map(np.array, zip(*faults, strict=True)), seed)
    assert flown["held"].all() and not flown["still_blames"].any()


def test_a_gap_leaves_no_blame_and_shut_valves_that_it_is_told_of_get_none(servicer):
    kinds, first = np.repeat(["gap", "all_off"], 10), np.repeat([20, 0], 10)
    flown = fly_faults(servicer, kinds, first, np.repeat([10, 30], 10), seed=1, tell=True)
    assert flown["held"].all() and not flown["still_blames"].any()
    assert flown["ever_blamed"][:10].sum() <= 2 and not flown["ever_blamed"][10:].any()


def test_a_dead_wheel_sensor_costs_no_cone_and_no_wheel(imager):
    flown = fly_faults(imager, np.repeat("wheel_sensor_dead", 20), np.full(20, 20), np.full(20, 400), seed=2)
    assert flown["kept_out"].all() and not flown["ever_blamed"].any()


def flight(controller, steps, count=8, spoil=None, act=None, problem=None):
    task = make_task(problem or controller.policy.pipeline.made_by.problem, count, 3)
    task.driver, sample = Wires(), task.reset()
    for step in range(steps):
        task.driver.commands = controller.step(spoil(step, sample) if spoil else sample)
        if act:
            act(step, task.driver.commands)
        sample = task.step(np.zeros((count, 3)))[0]
    return task


@pytest.mark.parametrize("friction", [0.0, 0.001])
def test_a_wrong_friction_is_no_failure(imager, friction):
    problem = imager.policy.pipeline.made_by.problem
    craft = problem.env["spacecraft"]
    craft = craft | {"wheels": [wheel | {"friction": friction} for wheel in craft["wheels"]]}
    imager.reset()
    flight(imager, 700, problem=problem.with_env(spacecraft=craft))
    assert not imager.health()["status"].any()


@pytest.mark.parametrize(
    ("lost", "flag"), [(slice(11, 18), Sample.TARGET_REPLACED), (slice(18, 24), Sample.CONE_REPLACED)]
)
def test_the_last_good_direction_serves(imager, lost, flag):
    def spoil(step, sample):
        sample[:, lost] *= step < 3
        return sample

    imager.reset()
    usual = flight(imager, 300).error_deg()
    imager.reset()
    task, told = flight(imager, 300, spoil=spoil), imager.telemetry()
    assert np.allclose(task.error_deg(), usual, atol=0.05) and task.measure()["kept_out"].all()
    assert (told["sample"] == flag).all() and (told["replaced_samples"] == 297).all()


def test_the_inertia_stands_still_in_a_long_hold(servicer):
    found = []
    servicer.reset()
    flight(servicer, 3001, act=lambda step, _: step % 1500 or found.append(servicer.health()["inertia"][:, ::4]))
    assert np.median(np.abs(found[2] / found[1] - 1)) < 1e-3


def test_in_standby_it_commands_nothing_and_names_no_failure(servicer):
    servicer.reset()
    servicer.set_mode("standby")
    assert not flight(servicer, 150).plant.truth.propellant_kg.any() and not servicer.health()["status"].any()


def test_it_detumbles_without_pointing(servicer):
    servicer.reset()
    servicer.set_mode(Mode.DETUMBLE)
    task = flight(servicer, 200)
    assert np.degrees(np.abs(task.state[:, 4:7])).max() < 0.2 and np.median(task.error_deg()) > 30


def test_it_holds_without_a_disabled_thruster(servicer):
    used = []
    servicer.reset()
    servicer.disable(4)
    task = flight(servicer, 1000, act=lambda _, commands: used.append(commands[:, 4].max()))
    assert task.measure()["held"].all() and not any(used)
    assert (np.flatnonzero(servicer.health()["status"].any(axis=0)) == [4]).all()
    with pytest.raises(UserError, match="no wheel or thruster 12"):
        servicer.disable(12)


class Status(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int) for name in ("mode", "handed_over")),
        *((name, ctypes.c_double * 3) for name in ("law", "network")),
        *((name, ctypes.c_int) for name in ("rate_guard", "keep_out_guard", "load_guard", "sample")),
        *((name, ctypes.c_long) for name in ("refused_samples", "replaced_samples", "resets", "network_faults")),
        ("identifier_restarts", ctypes.c_long),
    ]


def built(policy, folder, prefix="adr"):
    design = Design("test", "", policy, task := make_task(policy.pipeline.made_by.problem, seed=0))
    flown = record(policy, task, 2) | {"tolerance": np.array(1.0)}
    for name, text in CSource(design, prefix).files(flown, (0, "")).items():
        (folder / name).write_text(text, encoding="utf-8")
    return design, CRunner(c_compiler(), folder, design.command_count, prefix)


@pytest.mark.parametrize(
    ("source", "choices", "prefix"),
    [
        ("pretrained", {"spacecraft": "servicer"}, "report"),
        ("pretrained", {"spacecraft": "envisat_stack"}, "model"),
        ("pd", {"spacecraft": "earth_imager", "estimator": "kalman"}, "motion"),
    ],
)
def test_c_answers_the_calls_as_python_does(source, choices, prefix, tmp_path):
    python = adr.load_controller(source, **choices)
    design, c = built(python.policy, tmp_path, prefix)
    task, status = design.task, Status()
    task.driver, sample = Wires(), task.reset(options={"rate": [0.005, 0, 0.002]})[0]
    python.reset()
    for step in range(70):
        if mode := {10: Mode.LAW, 20: Mode.DETUMBLE, 30: Mode.STANDBY}.get(step):
            python.set_mode(mode), c.call("set_mode", int(mode))
        if step == 35:
            python.set_mode("policy"), c.call("set_mode", 0), python.disable(1), c.call("disable", 1)
        sample[4] = np.nan if step in (45, 46) else sample[4]
        sample[18:] *= step != 50
        commands, rejected = c(sample), step in (45, 46)
        c.call("telemetry", ctypes.byref(status))
        action, theirs = python.action(sample), np.add(status.law, status.network)
        assert rejected or np.allclose(action, theirs, atol=1e-4)
        assert np.allclose(python.command(sample, theirs), commands, atol=1e-6)
        for name, value in python.telemetry().items():
            assert rejected and name in ("law", "network") or np.allclose(getattr(status, name), value, atol=1e-4), name
        if 3 <= step < 7:
            python.applied(commands := 0.5 * commands), c.call("applied", commands)
        task.driver.commands = commands[None]
        sample = task.step(np.zeros((1, 3)))[0][0]
    assert status.refused_samples == 2 and commands[1] == 0
    assert c.call("set_mode", 4) == c.call("disable", -1) == c.call("applied", np.full(len(commands), np.nan)) == -1


def test_the_monitor_saves_flights_that_the_network_would_lose():
    saved = policies.find(EXACTLY_TRAINED, "")
    late = Trial(saved.problem, 30, (0, 0), {"added_delay_s": np.ones(30)})
    watched, alone = late.fly(saved.build()), late.fly(replace(saved, monitor=False).build())
    assert watched["held"].all() and alone["held"].mean() < 0.7
    assert (watched["handed_over"] >= 1 - alone["held"]).all() and not alone["handed_over"].any()
    assert not Trial(saved.problem, 30, (0, 0)).fly(saved.build())["handed_over"].any()


@pytest.mark.parametrize(("bias", "monitor"), [(np.nan, False), (np.inf, False), (50.0, True)])
def test_python_c_and_onnx_hand_over_alike(bias, monitor, tmp_path, monkeypatch):
    """A network that is not finite, or that only pushes one way."""
    saved = policies.find("pretrained", "rigid")
    last = replace(saved.layers[-1], bias=np.full(3, bias, np.float32), activation="linear")
    policy = replace(saved, layers=[*saved.layers[:-1], last], monitor=monitor).build()
    monkeypatch.setattr("adr.deploy.c.source.listing", lambda entries: ", ".join(map(_spelled, entries)))
    design, c = built(policy, tmp_path)
    python, onnx = FlightController(policy, design.task), OnnxRunner(onnx_model(design).SerializeToString())
    task = make_task(build_problem("rigid"), seed=1)
    sample = task.reset()[0]
    for _ in range(task.max_steps):
        commands = [fly(sample.astype(np.float32)) for fly in (python.step, c, onnx)]
        assert np.allclose(commands, commands[0], atol=0.5)
        python.applied(commands[1])
        sample = task.step(commands[1][None] / 200)[0][0]
    told = python.telemetry()
    assert task.measure()["held"][0] and told["handed_over"] == monitor and not told["resets"]
    assert told["network_faults"] == (0 if monitor else task.max_steps)


def _spelled(number):
    return {"nanf": "NAN", "inff": "INFINITY"}.get(number, number)
