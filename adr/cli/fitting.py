"""`adr fit`: from Hydra's config to a fitted spacecraft file and its page."""

from pathlib import Path

from omegaconf import DictConfig

from adr.cli.job import output_folder
from adr.errors import UserError
from adr.experiment.spacecraft import read_file
from adr.files import write_text
from adr.fitting.fit import fit
from adr.fitting.fitted_file import write_fitted
from adr.fitting.page import page, summary
from adr.fitting.telemetry_file import read_telemetry
from adr.fitting.unknowns import Unknowns
from adr.spacecraft.settings import SpacecraftSettings


def job(config: DictConfig) -> None:
    if config.spacecraft is None or config.telemetry is None:
        raise UserError("Give spacecraft=FILE and telemetry=FILE.csv.")
    folder, sources = output_folder(), {"Spacecraft": str(config.spacecraft), "Telemetry": str(config.telemetry)}
    if (fitted := folder / "spacecraft.yaml").exists():
        raise UserError(f"{fitted} exists, and the fit would replace it. Give another hydra.run.dir.")
    unknowns = Unknowns(SpacecraftSettings.parse(read_file(sources["Spacecraft"])))
    found = fit(unknowns, read_telemetry(Path(sources["Telemetry"]).expanduser(), unknowns.craft))
    write_text(folder / "fit.html", page(found, sources))
    write_fitted(fitted, found.file)
    print(f"{summary(found)}\n\nThe fitted file: {fitted}\nEvery value: {folder / 'fit.html'}")
