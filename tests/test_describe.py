from pathlib import Path

import pytest

import adr
from adr.errors import UserError

HERON = Path(__file__).parents[1] / "benchmarks/heron.yaml"


def described(capsys, *words):
    adr.run("describe", *words)
    return capsys.readouterr().out


def test_it_gives_the_whole_stack_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = described(capsys, f"spacecraft={HERON}", "agent=ppo")
    assert f"Total mass:  {415 + 2 * 15 + 55 + 1140 + 60} kg" in text and "long wing" in text
    assert "Training ppo will take about" in text and "tuning the classical controllers" in text
    assert not list(tmp_path.iterdir())


def test_the_nominal_inertia_counts_the_arm_between_two_bodies(tmp_path, capsys):
    debris = "{mass: 100, inertia: [10, 10, 10], position: [2, 0, 0]}"
    (file := tmp_path / "pair.yaml").write_text(f"mass: 100\ninertia: [20, 20, 20]\nmax_torque: 1\ndebris: {debris}\n")
    text = described(capsys, f"spacecraft={file}", "env.spacecraft.delay=0.1")
    assert "[30, 0, 0; 0, 230, 0; 0, 0, 230] kg m^2" in text and "200 kg" in text and "delay of 0.1 s" in text


@pytest.mark.parametrize(
    ("word", "cause"), [("env=lm50", "no spacecraft file"), ("study=baseline", "one run"), ("spacecraf=tug", "Did you")]
)
def test_what_it_cannot_describe_is_refused(word, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match=cause):
        adr.run("describe", word)
