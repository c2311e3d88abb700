"""python -m adr.export policy=RUN format=onnx|c"""

from omegaconf import DictConfig

from adr import policies
from adr.commands.launch import launch, output_folder
from adr.deploy.export import FORMATS, export
from adr.errors import UserError, unknown


def job(config: DictConfig) -> None:
    if config.format not in FORMATS:
        raise unknown("format", config.format, FORMATS)
    saved = config.policy and policies.find(str(config.policy), str(config.pretrained_env))
    if not saved:
        raise UserError(
            f"policy={config.policy} is not a trained policy. Give a run folder, a policy file or pretrained."
        )
    print(export(saved, config.format, output_folder()))


def main() -> None:
    # `env` names a config group, and here only chooses among the pretrained policies.
    launch("export", job, lambda given: [f"pretrained_{word}" if word.startswith("env=") else word for word in given])


if __name__ == "__main__":
    main()
