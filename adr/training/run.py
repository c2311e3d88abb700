"""One training run, from its settings to its folder."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import LambdaCallback
from pytorch_lightning.loggers import Logger

from adr.agents.base import Agent, Shape
from adr.agents.catalogue import make_agent
from adr.agents.off_policy import OffPolicyAgent
from adr.control.policy import Policy
from adr.curricula.catalogue import make_curriculum
from adr.curricula.flights import Ending
from adr.envs.task import Task, make_task
from adr.envs.torchrl_env import TorchRLEnv
from adr.errors import DivergedError, UserError
from adr.evaluation.episodes import DEMONSTRATION, TRAINING, Row
from adr.experiment.model import Experiment
from adr.experiment.recipes import periods_held
from adr.own.sources import own_sources
from adr.store import tensors
from adr.store.run_folder import RunFolder
from adr.training.checkpoints import Abandoned, Checkpoints, Interrupted
from adr.training.collection import Collection, demonstrate
from adr.training.diagnostics import POINTS, Diagnostics
from adr.training.evaluations import Evaluations, snapshot
from adr.training.gradient_hooks import connect_gradient_hooks
from adr.training.imitation import imitate, untrained_controller
from adr.training.lightning_trainer import build_all, make_trainer, reached_limit, single_process_lightning
from adr.training.logged_results import log_outcome, tensorboard_of
from adr.training.outcome import check_best_policy, conclude
from adr.training.step_axis import StepAxis
from adr.training.stock_callbacks import check_monitored, place_model_checkpoints
from adr.training.threads import configure_threads
from adr.training.tracking import Tracker, tracked
from adr.training.unsaved_state import UnsavedState

DEMONSTRATION_NOISE = 0.1


def make_env(settings: Experiment, stream: int) -> TorchRLEnv:
    collection = settings.collection
    task = make_task(settings.training_problem, collection.envs, (settings.seed, stream))
    episode_steps = collection.episode_steps and round(collection.episode_steps / task.discount_exponent)
    hold = periods_held(task.manoeuvre_steps, collection.decisions)
    return TorchRLEnv(
        task, episode_steps, collection.stagger, hold, collection.until_arrival, settings.critic_observation
    )


def agent_for(settings: Experiment, env: TorchRLEnv) -> Agent:
    """Return an untrained agent whose networks fit this env."""
    task, ahead = env.task, settings.collection.ahead
    exponent = 1.0 if settings.collection.decisions else task.discount_exponent  # held actions keep the horizon
    sizes = env.pipeline.output_size, task.action_size, task.count
    shape = Shape(*sizes, exponent, env.pipeline.guided, ahead, env.critic_columns)
    return make_agent(settings.agent.model_dump(), shape)


def assemble(settings: Experiment) -> tuple[Agent, Collection]:
    configure_threads(settings.trainer.threads, settings.trainer.tuned)
    torch.manual_seed(settings.seed)
    env, rollout = make_env(settings, TRAINING), settings.collection.rollout
    ending = Ending(env.episode_steps, env.until_arrival)
    env.curriculum = make_curriculum(settings.curriculum, env.task, ending, (settings.seed, TRAINING))
    agent, ahead = agent_for(settings, env), settings.collection.ahead
    if ahead and (cause := agent.needs_fresh_batches()):
        if "collection.ahead" in settings.origin.stated_keys:
            raise UserError(f"collection.ahead=true cannot work with {cause}. Drop one of them.")
        ahead = False
    controllers, hold_action = partial(_controllers, agent, settings), settings.collection.hold_action
    return agent, Collection(env, agent, controllers, rollout, settings.steps, hold_action, ahead)


def _controllers(agent: Agent, settings: Experiment, task: Task) -> tuple[Policy, Policy | None]:
    """Build the agent's present policy and its law. No monitor hands over, since none does in training."""
    saved = replace(snapshot(agent, settings), monitor=False)
    return saved.build(task), saved.silenced().build(task) if agent.shape.guided else None


def head_start(agent: Agent, settings: Experiment) -> None:
    """Apply `init=`, `teacher=` and `demonstrations=`."""
    if settings.init:
        source = RunFolder(Path(settings.init).expanduser())
        weights = tensors.load(source.checkpoint, "checkpoint")["state_dict"]
        for name, parameter in agent.adoptable().items():
            if name not in weights or weights[name].shape != parameter.shape:
                raise UserError(
                    f"init={settings.init} does not fit this run: '{name}' differs. "
                    "Keep its agent, network widths, observation, critic_observation and number of modes."
                )
        agent.adopt(weights)
    elif settings.teacher:
        every_period = settings.collection.model_copy(update={"decisions": None, "until_arrival": False})
        env = make_env(settings.model_copy(update={"collection": every_period}), DEMONSTRATION)
        imitate(env, agent, settings.teacher, settings.teacher_steps)
        env.task.close()
    if settings.demonstrations:
        assert isinstance(agent, OffPolicyAgent)
        env = make_env(settings, DEMONSTRATION)
        controller = untrained_controller("demonstrations", settings.demonstrations, env.task)
        agent.add_demonstrations(demonstrate(env, controller, settings.demonstration_steps, DEMONSTRATION_NOISE))
        env.task.close()


class _Run:
    """The parts of one run. Building them refuses bad input, and writes nothing."""

    def __init__(self, settings: Experiment, folder: RunFolder, started: float) -> None:
        self.settings, self.folder = settings, folder
        self.agent, self.collection = assemble(settings)
        own_callbacks = build_all(Callback, "callback", settings.trainer.callbacks)
        self.loggers = build_all(Logger, "logger", settings.trainer.loggers)
        if settings.logger == "tensorboard":
            self.loggers.append(tensorboard_of(folder))
        self.resuming = folder.checkpoint.exists()
        # Reading the checkpoint now refuses a damaged one before anything is rewritten.
        self.stored_callbacks = tensors.load(folder.checkpoint, "checkpoint")["callbacks"] if self.resuming else {}
        log_every = settings.trainer.for_lightning.get("log_every_n_steps", max(1, settings.steps // POINTS))
        diagnostics = Diagnostics(self.agent, self.collection, log_every)
        self.evaluations = Evaluations(self.agent, settings, folder, started, diagnostics)
        self.checkpoints = Checkpoints(folder, settings.trainer.checkpoint_every_s)
        callbacks = [
            StepAxis(self.agent, self.collection),
            self.evaluations,
            *own_callbacks,
            UnsavedState(self.agent, own_callbacks),
            LambdaCallback(on_train_start=connect_gradient_hooks, on_fit_end=self._conclude),
            self.checkpoints,
        ]
        self.trainer = make_trainer(settings.trainer, callbacks, folder.path / "lightning")
        place_model_checkpoints(self.trainer, folder, settings.collection.envs * settings.collection.rollout)
        check_monitored(own_callbacks, self.agent, self.evaluations.metric_names)
        if settings.trainer.for_lightning.get("detect_anomaly"):
            self.agent.recordings.suspend("trainer.detect_anomaly is set")
        if not self.resuming:
            self.agent.check_networks()
            head_start(self.agent, settings)
            self.collection.curriculum.begin()
        self.comparison: list[Row] = []

    def _log_history(self, tracker: Tracker) -> None:
        if stored := self.stored_callbacks.get(self.evaluations.state_key):
            self.evaluations.load_state_dict(stored | {"wall_time_s": 0.0})
            for row in self.evaluations.history():
                tracker.move_to(int(row["env_steps"]))
                tracker.log_metrics(row)

    def fit(self, multirun: Path | None) -> None:
        unsent = self.resuming and self.folder.read_status().get("wandb_open")  # a kill came before it was closed
        with tracked(self.settings, self.folder, multirun) as tracker:
            self.trainer.loggers = [*filter(None, [tracker]), *self.loggers]
            for logger in self.loggers:
                logger.log_hyperparams(self.settings.model_dump())
            if tracker and unsent:
                self._log_history(tracker)
            checkpoint = self.folder.checkpoint if self.resuming else None
            self.trainer.fit(self.agent, datamodule=self.collection, ckpt_path=checkpoint)

    def _conclude(self, trainer: Trainer, agent: Agent) -> None:
        """Fly the closing evaluation. It is part of the fit, so that loggers get it before Lightning closes them."""
        if not agent.env_steps or self.evaluations.best is None:
            raise UserError("The training was stopped before its first batch. Raise its time limit.")
        try:
            self.checkpoints.release()
            snapshot(agent, self.settings).save(self.folder.policy("final"))
            if self.settings.evaluation.checked_episodes:
                check_best_policy(self.settings, self.folder, self.evaluations)
            self.comparison = conclude(self.settings, self.folder, self.evaluations)
            best, task = self.evaluations.best, self.evaluations.task
            log_outcome(trainer.loggers, self.folder, best, self.comparison, task, agent.env_steps)
        except KeyboardInterrupt:
            raise Abandoned from None

    def ending(self) -> dict[str, object]:
        """Return the status of a run whose fit has returned."""
        steps_are_left = self.collection.batches_left() > 0
        if steps_are_left and (limit := reached_limit(self.trainer)):
            progress = f"{self.agent.env_steps:,} of {self.settings.steps:,} steps"
            return {"state": "cut short", "message": f"The run reached {limit} after {progress}."}
        return {"state": "finished", "stopped_early": steps_are_left}


@single_process_lightning()
def train(
    settings: Experiment,
    folder: RunFolder,
    started: float,
    prunes: Callable[[Row], bool] | None = None,
    multirun: Path | None = None,
) -> list[Row]:
    """Train, or go on from the folder's checkpoint. Return the rows of comparison.csv.

    `multirun` is the folder of the multirun, if any, that this run belongs to.
    """
    run = _Run(settings, folder, started)
    run.evaluations.prunes = prunes
    folder.write_config(settings.model_dump())
    folder.update_status(state="running", message="", stopped_early=False)
    folder.note_own_sources(own_sources(settings.model_dump()), run.resuming)
    try:
        run.checkpoints.listen()
        run.fit(multirun)
    except Abandoned:
        folder.update_status(state="interrupted")
        raise KeyboardInterrupt from None
    except (Interrupted, KeyboardInterrupt, SystemExit):
        folder.update_status(state="interrupted")
        raise
    except Exception as error:
        folder.update_status(state="failed", message=str(error) or type(error).__name__)
        if isinstance(error, DivergedError) and folder.policy().exists():
            raise DivergedError(f"{error} The best policy so far is kept: {folder.policy()}") from None
        raise
    finally:
        run.checkpoints.release()
        run.collection.close()
    folder.update_status(**run.ending())
    return run.comparison
