"""A finished run's scores as scalars, for W&B and every other logger."""

from collections.abc import Sequence
from importlib.util import find_spec

from matplotlib.image import imread
from pytorch_lightning.loggers import Logger, TensorBoardLogger

from adr.envs.task import Task
from adr.errors import UserError
from adr.evaluation.episodes import Row
from adr.evaluation.gain import GAIN
from adr.store.run_folder import RunFolder
from adr.training.closing_table import PREFIXES
from adr.training.tracking import Tracker
from adr.training.wandb_runs import scores_of

PICTURES = ("learning_curve", "episode")


def tensorboard_of(folder: RunFolder) -> TensorBoardLogger:
    if not find_spec("tensorboard"):
        raise UserError("logger=tensorboard needs the tensorboard extra: pip install tensorboard")
    return TensorBoardLogger(folder.path, name="tensorboard", version="", default_hp_metric=False)


def log_outcome(
    loggers: Sequence[Logger], folder: RunFolder, best: Row, comparison: Sequence[Row], task: Task, step: int
) -> None:
    names = [*(metric.name for metric in task.all_metrics), GAIN]
    scalars = {f"best/{name}": value for name, value in best.items()}
    scalars |= {f"test/{name}": comparison[0][name] for name in names if name in comparison[0]}
    for prefix in PREFIXES.values():
        flown = [name for name in names if prefix + name in comparison[0]]
        scalars |= {f"test/{prefix}{name}": comparison[0][prefix + name] for name in flown}
    scalars |= scores_of(comparison, names)
    pictures = {name: folder.path / f"{name}.png" for name in PICTURES}
    for logger in loggers:
        if isinstance(logger, Tracker):
            logger.log_outcome(folder, scalars, comparison, pictures, step)
        else:
            logger.log_metrics(scalars | {"env_steps": step}, step)
        if isinstance(logger, TensorBoardLogger):
            for name, path in pictures.items():
                picture = imread(path)
                logger.experiment.add_image(name, picture, step, dataformats="HWC"[: picture.ndim])
