"""`adr.load_agent` gives a run's Lightning module with its trained weights."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import adr as command
from conftest import small
from pytorch_lightning import LightningModule

import adr
from adr.errors import UserError
from adr.policies import SavedPolicy

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("name", ["format1", "format1_td7", "format1_ppo_lstm", "format1_steering"])
def test_a_stored_runs_agent_has_the_weights_of_its_final_policy(name):
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    agent, final = adr.load_agent(FIXTURES / name), SavedPolicy.read(FIXTURES / name / "policy_final.pt")
    assert isinstance(agent, LightningModule) and agent.env_steps == final.step
    for loaded, saved in zip(agent.actor_layers(), final.layers, strict=True):
        assert np.array_equal(loaded.weight, saved.weight)
    assert torch.equal(state, torch.get_rng_state()) and threads == torch.get_num_threads()


def test_a_checkpoint_that_lightning_kept_loads_too(tmp_path):
    keeper = "{_target_:pytorch_lightning.callbacks.ModelCheckpoint,save_top_k:-1,save_weights_only:true}"
    command("train", *small("sac", "critic_observation=truth", f"++trainer.callbacks=[{keeper}]"), into=tmp_path)
    first = min(map(adr.load_agent, tmp_path.glob("lightning/checkpoints/*.ckpt")), key=lambda agent: agent.env_steps)
    last = adr.load_agent(tmp_path)
    assert (first.env_steps, last.env_steps) == (256, 512)
    assert not np.array_equal(first.actor_layers()[0].weight, last.actor_layers()[0].weight)


def test_what_is_no_agent_of_a_run_is_refused(tmp_path):
    foreign = shutil.copy(FIXTURES / "format1_td7/checkpoints/last.ckpt", tmp_path)
    with pytest.raises(UserError, match="in no run's folder"):
        adr.load_agent(foreign)
    shutil.copy(FIXTURES / "format1/config.yaml", tmp_path)
    with pytest.raises(UserError, match="does not fit"):
        adr.load_agent(foreign)
    with pytest.raises(UserError, match="is a policy, not a checkpoint"):
        adr.load_agent(FIXTURES / "format1/policy_best.pt")


def test_a_stored_config_cannot_choose_the_agents_module(tmp_path):
    run = shutil.copytree(FIXTURES / "format1", tmp_path / "run")
    config = run / "config.yaml"
    config.write_text(config.read_text().replace("\nagent:\n", "\nagent:\n  _target_: unimported_lab.Agent\n"))
    with pytest.raises(UserError, match=r"plugins=\[unimported_lab\]"):
        adr.load_agent(run)
