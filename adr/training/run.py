"""One training run, from its settings to its folder."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, LambdaCallback, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from adr.agents.base import Agent, Shape
from adr.agents.catalogue import make_agent
from adr.agents.off_policy import OffPolicyAgent
from adr.agents.own_network import OwnNetwork
from adr.envs.task import make_task, task_class
from adr.envs.torchrl_env import TorchRLEnv
from adr.errors import DivergedError, UserError
from adr.evaluation.episodes import DEMONSTRATION, TRAINING, Row
from adr.experiment.model import MAX_BATCH, Experiment
from adr.own.sources import own_sources
from adr.recipes.resolvers import periods_held
from adr.store import tensors
from adr.store.run_folder import RunFolder
from adr.training.checkpoints import Abandoned, Checkpoints, Interrupted, VersionedIO
from adr.training.collection import Collection, demonstrate
from adr.training.diagnostics import Diagnostics
from adr.training.imitation import imitate, untrained_controller
from adr.training.logged_results import log_outcome, tensorboard_of
from adr.training.monitor import Monitor, snapshot
from adr.training.outcome import conclude
from adr.training.own_hooks import build_all
from adr.training.process import tune_process
from adr.training.tracking import tracked
from adr.training.unsaved_state import UnsavedState

DEMONSTRATION_NOISE = 0.1


def make_env(settings: Experiment, stream: int) -> TorchRLEnv:
    collection = settings.collection
    problem = settings.problem
    if collection.reserve and any(collection.reserve.values()):
        if not task_class(problem).takes_spacecraft:
            raise UserError(f"collection.reserve does not apply to env={problem.env['name']}. Drop it.")
        problem = problem.with_env(reserve=collection.reserve)
    task = make_task(problem, collection.envs, (settings.seed, stream))
    episode_steps = collection.episode_steps and round(collection.episode_steps / task.discount_exponent)
    hold = periods_held(task.manoeuvre_steps, collection.decisions)
    return TorchRLEnv(task, episode_steps, collection.stagger, hold, collection.until_arrival)


def assemble(settings: Experiment) -> tuple[Agent, Collection]:
    tune_process(settings.trainer.threads, settings.trainer.tuned)
    torch.manual_seed(settings.seed)
    if settings.collection.envs * settings.collection.rollout > MAX_BATCH:
        raise UserError(f"collection.envs times collection.rollout is over the limit of {MAX_BATCH:,}. Lower one.")
    env, rollout = make_env(settings, TRAINING), settings.collection.rollout
    task = env.task
    if env.pipeline.needs_fix and task.can_lose_fix:
        raise UserError("estimator=kalman cannot train where the tracker loses its fix. Use estimator=adaptive.")
    ahead = settings.collection.ahead
    exponent = 1.0 if settings.collection.decisions else task.discount_exponent  # held actions keep the horizon
    shape = Shape(env.pipeline.output_size, task.action_size, task.count, exponent, env.pipeline.guided, ahead)
    agent = make_agent(settings.agent.model_dump(), shape)
    if ahead and (cause := agent.needs_fresh_batches()):
        if "collection.ahead=true" in settings.overrides:
            raise UserError(f"collection.ahead=true cannot work with {cause}. Drop one of them.")
        ahead = False
    if rollout % agent.sequence_length:
        raise UserError(f"collection.rollout={rollout} must be a multiple of agent.lstm.sequence_length.")
    return agent, Collection(env, agent, rollout, settings.steps, settings.collection.hold_action, ahead)


def make_trainer(settings: Experiment, callbacks: list[Callback], logger: Logger | None = None) -> Trainer:
    for name in ("pytorch_lightning", "lightning_fabric", "torchrl"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    if any(isinstance(callback, Checkpoint) for callback in callbacks):
        raise UserError("A run writes its own checkpoints. Drop that callback, and set trainer.checkpoint_every_s.")
    try:
        return Trainer(
            accelerator=settings.trainer.accelerator,
            devices=1,
            max_epochs=1,
            callbacks=callbacks,
            logger=logger or False,
            plugins=[VersionedIO(), LightningEnvironment()],
            enable_checkpointing=False,
            enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
            enable_model_summary=False,
        )
    except (MisconfigurationException, ValueError):
        raise UserError(f"trainer.accelerator={settings.trainer.accelerator} is not available. Use cpu.") from None


def head_start(agent: Agent, settings: Experiment) -> None:
    """Apply `init=`, `teacher=` and `demonstrations=`."""
    if settings.init:
        source = RunFolder(Path(settings.init).expanduser())
        weights = tensors.load(source.checkpoint, "checkpoint")["state_dict"]
        for name, parameter in agent.adoptable().items():
            if name not in weights or weights[name].shape != parameter.shape:
                raise UserError(
                    f"init={settings.init} does not fit this run: '{name}' differs. "
                    "Keep its agent, network widths, observation and number of modes."
                )
        agent.adopt(weights)
    elif settings.teacher:
        every_period = settings.collection.model_copy(update={"decisions": None, "until_arrival": False})
        env = make_env(settings.model_copy(update={"collection": every_period}), DEMONSTRATION)
        imitate(env, agent, settings.teacher, settings.teacher_steps)
        env.task.close()
    if settings.demonstrations:
        if not isinstance(agent, OffPolicyAgent):
            raise UserError("demonstrations= needs a replay buffer. Use agent=sac, td3 or td7.")
        env = make_env(settings, DEMONSTRATION)
        if env.hold > 1:
            raise UserError(
                f"demonstrations= cannot show a controller's torque as steps that last {env.hold} periods. "
                "Use recipe=direct or recipe=steering_dense."
            )
        controller = untrained_controller("demonstrations", settings.demonstrations, env.task)
        agent.study(demonstrate(env, controller, settings.demonstration_steps, DEMONSTRATION_NOISE))
        env.task.close()


@contextmanager
def _as_rank_zero() -> Iterator[None]:
    """Lightning reads a rank from SLURM_PROCID or RANK and mutes loggers unless it is 0. Each job is a whole run."""
    before, rank_zero_only.rank = rank_zero_only.rank, 0  # type: ignore[attr-defined]
    try:
        yield
    finally:
        rank_zero_only.rank = before  # type: ignore[attr-defined]


@_as_rank_zero()
def train(
    settings: Experiment, folder: RunFolder, started: float, prunes: Callable[[Row], bool] | None = None
) -> list[Row]:
    """Train, or go on from the folder's checkpoint. Returns the rows of comparison.csv."""
    agent, collection = assemble(settings)
    own_callbacks = build_all(Callback, "callback", settings.trainer.callbacks)
    own_loggers = build_all(Logger, "logger", settings.trainer.loggers)
    own_loggers += [tensorboard_of(folder)] if settings.logger == "tensorboard" else []
    resuming = folder.checkpoint.exists()
    if resuming:
        # This refuses a damaged one before anything is rewritten.
        watched = tensors.load(folder.checkpoint, "checkpoint")["callbacks"].get("Monitor")
    else:
        for network in agent.modules():
            if isinstance(network, OwnNetwork):
                network.refuse_memory()
        head_start(agent, settings)
    monitor = Monitor(agent, settings, folder, started, Diagnostics(agent, collection, settings.steps))
    monitor.prunes = prunes
    checkpoints = Checkpoints(folder, settings.trainer.checkpoint_every_s)
    rest = LambdaCallback(on_train_batch_end=lambda *_: collection.catch_up())  # nothing moves as callbacks look
    trainer = make_trainer(settings, [rest, monitor, *own_callbacks, UnsavedState(agent, own_callbacks), checkpoints])
    folder.write_config(settings.model_dump())
    folder.update_status(state="running", message="")
    folder.note_own_sources(own_sources(settings.model_dump()), resuming)
    try:
        checkpoints.listen()
        unsaved = resuming and folder.read_status().get("wandb_open")  # a signal or a kill came before it was closed
        with tracked(settings, folder) as logger:
            trainer.loggers = [*filter(None, [logger]), *own_loggers]
            for own in own_loggers:
                own.log_hyperparams(settings.model_dump())
            if logger and unsaved and watched:
                monitor.load_state_dict(watched | {"wall_time_s": 0.0})
                for row in monitor.history():
                    logger.log_metrics(row)
            trainer.fit(agent, datamodule=collection, ckpt_path=folder.checkpoint if resuming else None)
            checkpoints.release()
            snapshot(agent, settings).save(folder.policy("final"))
            comparison = conclude(settings, folder, monitor)
            log_outcome(trainer.loggers, folder, monitor.best or {}, comparison, monitor.task, agent.env_steps)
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
        checkpoints.release()
        collection.close()
    folder.update_status(state="finished")
    return comparison
