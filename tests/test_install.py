import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import nbformat
import pytest
from conftest import SMALL, python, same, small, state_of
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel, unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("adr", "configs"):
        shutil.copytree(ROOT / name, folder / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    python("-m", "build", "--wheel", "--no-isolation", "--skip-dependency-check", "-o", folder, folder / "source")
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def installed(site, script, folder):
    return python("-c", script, cwd=folder, env=os.environ | {"PYTHONPATH": str(site)})


def commands(*lines):
    """A script that runs them as the console script does, with one generation of tuning."""
    script = "import sys, adr.__main__ as cli, adr.tuning.gains as tuning\ntuning.BUDGET_US = 1.0\n"
    return script + f"for words in {lines}:\n    sys.argv[1:] = words; cli.main()\nprint(cli.__file__)"


def test_the_wheel_holds_every_file(site):
    sources = [path for kind in ("py", "j2", "pt") for path in ROOT.glob(f"adr/**/*.{kind}")]
    assert all((site / path.relative_to(ROOT)).exists() for path in sources) and len(sources) > 100
    assert all((site / "adr" / path.relative_to(ROOT)).exists() for path in ROOT.glob("configs/**/*.yaml"))


def test_the_guide_runs_from_the_wheel_in_an_empty_folder(site, tmp_path):
    """Its own files and commands, with a small budget."""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/guide.md").read_text("utf-8"), re.DOTALL)
    for kind, name in (("yaml", "satellite.yaml"), ("c", "main.c")):
        (tmp_path / name).write_text(dict(reversed(blocks))[kind], "utf-8")
    *lines, build = (text for kind, text in blocks if kind == "bash")
    brief = {"train": SMALL, "evaluate": ["episodes=5", "verify.models=0"], "export": ["export_anyway=true"]}
    brief["describe"] = []
    words = [command.split()[1:] + brief[command.split()[1]] for command in lines] + [["report", "runs=run"]]
    printed = installed(site, commands(*words), tmp_path)
    assert printed.splitlines()[-1].startswith(str(site)) and "1 finished runs" in printed
    assert (tmp_path / "verified/verification.html").exists()
    torques = re.findall(r": (\S+) mN m", subprocess.check_output(build, shell=True, cwd=tmp_path, text=True))
    assert float(torques[0]) > 10 and float(torques[2]) < -10


def test_the_first_page_runs_from_the_wheel_in_an_empty_folder(site, tmp_path):
    page = (ROOT / "docs/start.md").read_text("utf-8")
    train, evaluate = (text.split()[1:] for text in re.findall(r"```bash\n(.*?)```", page, re.DOTALL))
    printed = installed(site, commands(train + small("td7")[1:], [*evaluate, "episodes=2"]), tmp_path)
    assert "under errors" in printed and "torque_noise" in (tmp_path / "tested/results.csv").read_text()
    assert all((tmp_path / picture).exists() for picture in re.findall(r"`(first/\S+)`", page))


def test_the_notebook_runs_from_the_wheel(site, tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples/first_steps.ipynb", as_version=4)
    notebook.cells[1].source += f"\ncommand += {small('td7')[1:]}"
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in data for data in shown) == 2
    assert any("jerk" in data.get("text/html", "").lower() for data in shown)


def test_the_lab_runs_from_the_wheel_as_its_page_says(site, tmp_path):
    """Each stored run is opened by a new process, which has not imported the lab."""
    lab = shutil.copytree(ROOT / "examples/lab", tmp_path / "lab")
    page = re.search(r"```bash\n(.*?)```", (ROOT / "docs/own-parts.md").read_text("utf-8"), re.DOTALL)[1]
    mine, robustness, sliding, cart, report = (line.split()[1:] for line in page.splitlines())
    brief = [word for word in small("td3")[1:] if "_widths" not in word] + ["env.spacecraft.episode_duration=30"]
    whole = [*mine[:-1], *brief, "steps=768", "hydra.run.dir=whole"]
    few = ["episodes=3", "verify.models=0"]
    installed(site, commands(mine + brief, whole, sliding + few, cart + SMALL), lab)
    resume = ["train", "resume=runs/mine", "steps=768", "plugins=[mylab]"]
    printed = installed(site, commands(resume, robustness + few, report), lab)
    ours, theirs = state_of(lab / "runs/mine"), state_of(lab / "whole")
    assert [key for key in theirs if not same(ours[key], theirs[key])] == [] and not ours["recordings"]["refusal"]
    assert "2 finished runs and 2 evaluations" in printed and printed.splitlines()[-1].startswith(str(site))
    assert "ripple" in (lab / "runs/robustness/results.csv").read_text()
    assert "Sliding" in (lab / "report/tables/rigid_results.csv").read_text()
    assert (lab / "runs/cart/metrics.jsonl").read_text().count("eval/success") == 2


def test_an_agent_and_a_task_in_the_package_are_found_by_name(site, tmp_path):
    """With no _target_, as the first release described it."""
    files = {
        "agents/ddpg.py": "from mylab import MyTD3\nfrom adr.agents.td3 import TD3Settings\n"
        "AGENT = lambda settings, shape: print('mine') or MyTD3(settings, shape, 1.0), TD3Settings",
        "configs/agent/ddpg.yaml": "defaults: [td3, _self_]\nname: ddpg",
        "envs/tasks/cart.py": "from mylab import Cart as TASK",
        "configs/env/cart.yaml": "# @package _global_\nreward: {name: published}\n"
        "env: {name: cart, task: cart, gym_id: adr/Cart-v0, default_observation: raw, magnitudes: {}, robustness: []}",
    }
    own = shutil.copytree(site, tmp_path / "site")
    for name, text in files.items():
        (own / "adr" / name).write_text(text, "utf-8")
    shutil.copy(ROOT / "examples/lab/mylab.py", tmp_path)
    assert "mine" in installed(own, commands(["train", *small("ddpg", "env=cart")]), tmp_path).split()
