"""`adr describe`: the spacecraft of a run and the time that the run will take, with nothing compiled or written."""

from omegaconf import DictConfig

from adr.cli import training
from adr.cli.command_line import CommandLine
from adr.errors import UserError
from adr.experiment.duration import in_words, run_seconds, tuning_seconds
from adr.experiment.model import Experiment
from adr.spacecraft.cautions import warn_of_demands
from adr.spacecraft.description import describe, mass_properties, printout
from adr.spacecraft.settings import SpacecraftSettings


def job(config: DictConfig) -> None:
    experiment = training.experiment_of(config)
    if experiment.env["task"] != "capture":
        raise UserError(f"env={experiment.env['name']} has no spacecraft file. Give spacecraft=FILE, and drop env=.")
    stated = SpacecraftSettings.parse(experiment.env["spacecraft"], "env.spacecraft")
    craft = stated.build()
    facts = {"Name": stated.name} if stated.name else {}
    facts |= describe(craft, stated.episode_steps(craft)) | mass_properties(craft, stated.mass)
    print(printout(facts), _forecast(experiment), sep="\n", flush=True)
    warn_of_demands(craft)


def _forecast(experiment: Experiment) -> str:
    text = f"Training {experiment.agent.name} will take about {in_words(run_seconds(experiment))} of one core"
    if tuning_s := tuning_seconds(experiment):
        text += f", and tuning the classical controllers for this file {in_words(tuning_s)} more"
    return f"{text}. Expect to be off by a factor of two."


def complete(line: CommandLine) -> CommandLine:
    completed = training.complete(line)
    if completed.is_multirun:
        raise UserError("adr describe takes one run. Drop -m, study= and sweep=.")
    return completed
