"""A block from a refitted spacecraft's export, loaded into the code that was built before the fit."""

import copy
import shutil
from dataclasses import replace

import numpy as np
import pytest
from test_flight_code import STRICT, needs, shell

from adr import policies
from adr.deploy import export
from adr.deploy.c.source import CSource
from adr.deploy.design import Design
from adr.deploy.runners import CRunner, compare, record
from adr.envs.task import make_task
from adr.experiment.problems import build_problem
from adr.options import locate
from benchmarks.cortex_m4 import run_self_test

pytestmark = pytest.mark.slow


def design_of(saved):
    return Design("test", "", saved.build(), make_task(saved.problem, seed=0))


def with_other_gains(gains):
    if isinstance(gains, dict):
        return {key: with_other_gains(value) for key, value in gains.items()}
    return [0.9 * gain + 0.01 for gain in gains] if isinstance(gains, list) else gains


def refitted(saved):
    craft = copy.deepcopy(saved.problem.env["spacecraft"])
    craft["inertia"] = (1.3 * np.array(craft["inertia"])).tolist()
    craft["uncertainty"] = craft.get("uncertainty", {}) | {"inertia": 0.03, "frequency": 0.0}
    for mode in craft["modes"]:
        mode |= {"frequency": 0.9 * mode["frequency"], "coupling": [1.1 * entry for entry in mode["coupling"]]}
    for thruster in craft.get("thrusters", []):  # The mass centre has moved.
        thruster["position"] = np.add(thruster["position"], [-0.3, 0.1, 0.05]).tolist()
    problem = saved.problem.with_env(spacecraft=craft, guide=with_other_gains(saved.problem.env["guide"]))
    layers = [replace(layer, weight=0.9 * layer.weight, bias=layer.bias + np.float32(0.01)) for layer in saved.layers]
    return replace(saved, problem=problem, layers=layers)


class Exported:
    def __init__(self, saved, folder):
        self.saved, self.design, self.folder = saved, design_of(saved), folder
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(export, "c_compiler", lambda: None)
            export.export(self.design, "c", folder)
        self.block = (folder / "adr_parameters.bin").read_bytes()
        self.measurements = record(self.design.policy, self.design.task, 30)["measurements"]

    def built(self, folder):
        copied = shutil.copytree(self.folder, folder)
        return CRunner(["gcc", "-O0"], copied, self.design.command_count)


@pytest.fixture(scope="module", params=["flexible", "envisat_stack"])
def exports(request, tmp_path_factory):
    saved = policies.find("pretrained", request.param)
    return [Exported(policy, tmp_path_factory.mktemp("c")) for policy in (saved, refitted(saved))]


def flown(runner, measurements):
    return np.array([runner(measurement) for measurement in measurements])


def test_the_old_build_flies_a_refit_and_refuses_all_else(exports, tmp_path):
    old, new = exports
    runner, measurements = old.built(tmp_path / "old"), new.measurements
    runner.reset()
    built_in = flown(runner, measurements)

    assert runner.call("set_mode", 1) == runner.load(new.block) == 0
    assert not runner.state[:50].any() and runner.state[-20:-1].any()  # The estimates are gone, and the record is not.
    assert compare(runner, new.design.policy, new.design.task, 100) < 1e-5  # It resets the state five times.
    runner.reset()
    loaded = flown(runner, measurements)
    assert np.abs(loaded - built_in).max() > 0.01 * np.abs(built_in).max()

    runner.reset()
    first_half, before = flown(runner, measurements[:15]), runner.state.tobytes()
    refused = [b"", old.block[:32], old.block[:-1], old.block + b"\0", bytes(len(old.block))]
    for place in [*range(40), *range(40, len(old.block), 997), *range(-8, 0)]:
        damaged = bytearray(old.block)
        damaged[place] ^= 1 << place % 8
        refused.append(bytes(damaged))
    slower = design_of(replace(old.saved, problem=slowed(old.saved.problem)))
    refused += [CSource(old.design, "other").block(), CSource(slower, "adr").block()]
    assert len(refused[-1]) == len(refused[-2]) == len(old.block)
    assert {runner.load(block) for block in refused} == {-1} and runner.state.tobytes() == before
    assert np.array_equal([*first_half, *flown(runner, measurements[15:])], loaded)

    runner.reset()
    assert runner.load(old.block) == 0 and np.array_equal(flown(runner, measurements), built_in)


def slowed(problem):
    return problem.with_env(spacecraft=problem.env["spacecraft"] | {"control_period": 1.25})


def as_array(block):
    """The block starts at an odd address."""
    entries = ", ".join(map(str, [0, *block]))
    return f"static union {{ unsigned char bytes[{len(block) + 1}]; double d; }} block = {{{{{entries}}}}};\n"


@needs("qemu-system-arm", "arm-none-eabi-gcc")
def test_a_cortex_m4_passes_the_self_test_of_the_refit(exports, tmp_path):
    old, new = exports
    folder, test = shutil.copytree(old.folder, tmp_path / "old"), (new.folder / "adr_self_test.c").read_text()
    loading = """adr_reset(&state);
    if (adr_load(&state, block.bytes + 1, ADR_PARAMETER_BYTES) != 0) return 100;
    block.bytes[99] ^= 1;
    if (adr_load(&state, block.bytes + 1, ADR_PARAMETER_BYTES) != -1) return 101;
    for (int i = 0; i <= ADR_PARAMETER_BYTES; i++) block.bytes[i] = 0;"""
    (folder / "adr_self_test.c").write_text(as_array(new.block) + test.replace("adr_reset(&state);", loading))
    assert run_self_test(folder)["instructions"] > 1e5


STATES = """
#include <stdio.h>
#include <string.h>
#include "adr_policy.h"
static double first_command(adr_state *state)
{
    const double measurement[ADR_MEASUREMENTS] = {0.001, 0, 0, 1, 0, 0, 0, 1};
    double command[ADR_COMMANDS];
    adr_reset(state);
    adr_step(state, measurement, command);
    return command[0];
}
int main(void)
{
    static adr_state one, other;
    static adr_room room;
    adr_state unset;
    const double built_in = first_command(&one);
    if (adr_load(&one, NULL, ADR_PARAMETER_BYTES) != -1) return 1;
    if (adr_load(&one, block.bytes + 1, ADR_PARAMETER_BYTES) || first_command(&one) == built_in) return 2;
    memset(&unset, 0xA5, sizeof unset);
    if (first_command(&unset) != built_in || first_command(&other) != built_in) return 3;
    if (adr_load(&other, block.bytes + 1, ADR_PARAMETER_BYTES) != -2 || first_command(&other) != built_in) return 4;
    if (adr_load_into(&other, block.bytes + 1, ADR_PARAMETER_BYTES, &room)) return 5;
    return first_command(&other) != first_command(&one);
}
"""


def source_of(path, estimator):
    task = make_task(build_problem("rigid", estimator=estimator, spacecraft=path), seed=0)
    return CSource(Design("test", "", task.controller("pd"), task), "adr")


@pytest.mark.parametrize("exports", ["flexible"], indirect=True)
def test_states_stay_apart_and_only_a_program_that_loads_spends_the_ram(exports, tmp_path):
    old, new = exports
    folder = shutil.copytree(old.folder, tmp_path / "old")
    (folder / "main.c").write_text(as_array(new.block) + STATES)
    done = shell(f"gcc -std=c99 {STRICT} -c adr_policy.c && gcc {STRICT} main.c adr_policy.o -lm && ./a.out", folder)
    assert (done.returncode, done.stderr) == (0, "")
    sizes = shell("gcc example.c adr_policy.o -lm -o example && size example a.out", folder).stdout.splitlines()
    plain, loading = (int(line.split()[2]) for line in sizes[1:])
    assert plain < len(new.block) / 2 and loading > 2 * len(new.block)


@pytest.mark.parametrize("estimator", ["adaptive", "calibrating", "identifying"])
def test_a_heavier_debris_keeps_the_layout_though_the_guards_tables_change(estimator, tmp_path):
    text = locate("tug").read_text()
    for stated, fitted in (
        ("mass: 2100 kg", "mass: 2730 kg"),
        ("[4.1, 0.3, -0.2]", "[4.3, 0, 0]"),
        ("0.22 Hz", "0.3 Hz"),
        ("40 kNm/rad", "90 kNm/rad"),
        ("debris_mass: 1.1, inertia: 10 %, axes_deg: 3, mass_centre: 5 cm, frequency: 15 %", "inertia: 2 %"),
    ):
        assert stated in text
        text = text.replace(stated, fitted)
    (tmp_path / "fitted.yaml").write_text(text)
    old, new = source_of(locate("tug"), estimator), source_of(tmp_path / "fitted.yaml", estimator)
    assert old.layout == new.layout and old.block() != new.block() and len(old.block()) == len(new.block())
