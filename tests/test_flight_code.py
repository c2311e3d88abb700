"""The C export, as an engineer would review it, build it and run it."""

import os
import re
import shutil
import subprocess

import pytest
from conftest import adr, refusal

from adr.deploy import export
from adr.deploy.runners import CRunner
from benchmarks.cortex_m4 import run_self_test

pytestmark = pytest.mark.slow

STRICT = "-Wall -Wextra -pedantic -Werror"


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing) and not os.environ.get("ADR_REQUIRE_TOOLS"), reason=f"no {missing}")


def shell(command, folder):
    return subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(export, "CHECK_STEPS", 200)
        return adr(
            "export", "policy=pretrained", "spacecraft=envisat_stack", "format=c", into=tmp_path_factory.mktemp("c")
        )


def test_it_follows_the_python(stack):
    source, header = (stack / "adr_policy.c").read_text(), (stack / "adr_policy.h").read_text()
    assert source.count(";") < 2500 and not re.search(r"\bt\d+\b", source) and source.isascii()
    assert all(f" {name}(" in source for name in ("screen", "fuse_tracker", "guard_rate", "fire_thrusters", "brake"))
    assert "double covariance[21 * 21];" in header and '#include "adr_weights.h"' in source and "weight1[" not in source


@needs("g++", "cppcheck")
def test_no_compiler_or_checker_finds_anything(stack):
    for command in (
        f"gcc -std=c99 {STRICT} -O2 adr_self_test.c adr_policy.c -lm -o c && ./c",
        f"g++ -x c++ {STRICT} adr_self_test.c adr_policy.c -o cpp && ./cpp",
        "cppcheck -q --enable=warning,style,performance,portability adr_policy.c adr_self_test.c example.c",
    ):
        done = shell(command, stack)
        assert (done.returncode, done.stderr) == (0, "")


def test_it_refuses_to_build_with_short_doubles(stack):
    assert "single_precision_constant" in shell("gcc -fsingle-precision-constant -c adr_policy.c", stack).stderr
    assert "double of 64 bits" in shell("gcc -U__DBL_MANT_DIG__ -D__DBL_MANT_DIG__=24 -c adr_policy.c", stack).stderr


def test_the_self_test_fails_on_a_damaged_build(stack, tmp_path):
    folder = shutil.copytree(stack, tmp_path / "damaged")
    source = (folder / "adr_policy.c").read_text()
    (folder / "adr_policy.c").write_text(source.replace("a.e[0] + b.e[0]", "a.e[0] - b.e[0]"))
    done = shell("gcc adr_self_test.c adr_policy.c -lm -o c && ./c", folder)
    assert done.returncode == 1 and done.stdout.startswith("FAIL at step")


@needs("qemu-system-arm", "arm-none-eabi-gcc")
def test_it_runs_on_a_cortex_m4_within_its_budgets(stack):
    stated = int(re.findall(r"STACK_BYTES (\d+)", (stack / "adr_policy.h").read_text())[0])
    optimised, plain = run_self_test(stack), run_self_test(stack, "-O0")
    assert optimised["flash_bytes"] < 120_000 and 1e5 < optimised["instructions"] < plain["instructions"]
    assert 5000 < optimised["stack_bytes"] < 12_000 and plain["stack_bytes"] <= stated
    host = CRunner(["gcc"], stack, 8)
    assert 5000 < host.stack_bytes("-O2") < 12_000 and host.stack_bytes("-O0") <= stated


def test_two_exports_fit_in_one_program(stack, tmp_path):
    adr("export", "policy=pd", "format=c", "prefix=safe", into=tmp_path)
    (tmp_path / "main.c").write_text(
        '#include "adr_policy.h"\n#include "safe_policy.h"\nint adr_self_test(void), safe_self_test(void);\n'
        "int main(void) { return adr_self_test() || safe_self_test() || SAFE_COMMANDS + ADR_COMMANDS != 11; }\n"
    )
    files = f"main.c safe_policy.c safe_self_test.c {stack}/adr_policy.c {stack}/adr_self_test.c"
    assert (
        shell(f"gcc {STRICT} -DADR_NO_MAIN -DSAFE_NO_MAIN -I{stack} {files} -lm && ./a.out", tmp_path).returncode == 0
    )
    assert "no C name" in refusal("export", "policy=pd", "format=c", "prefix=2nd", into=tmp_path)
    assert "Add format=c" in refusal("export", "policy=pd", "prefix=safe", into=tmp_path)
