"""The page of all config keys."""

from collections.abc import Iterator

from adr.options import config_folder, options
from manual.config_files import ConfigFile, Key

INTRODUCTION = """\
# Config keys

Look here for a key that you want to set, as in `adr train agent=ppo agent.clip=0.1`.
`python -m manual` generates this page from `configs/`.

A default marked † is the published value, which a [recipe](../recipes.md) may replace.
Add `--cfg job --resolve` to a command to see the values that it would use.
[The spacecraft file](spacecraft.md) has its own keys.
"""

GROUPS = ("agent", "env", "recipe", "perturb", "reward", "observation", "estimator", "curriculum", "critic_observation")
GROUPS_OF_MANY_RUNS = ("study", "sweep", "cluster")  # Their files only preset keys that are listed elsewhere.


def commands() -> list[ConfigFile]:
    return [
        ConfigFile(path) for path in sorted(config_folder().glob("[a-z]*.yaml"), key=lambda path: path.stem != "train")
    ]


def option(group: str, name: str) -> ConfigFile:
    return ConfigFile(config_folder() / group / f"{name}.yaml")


def listed_keys(file: ConfigFile) -> list[Key]:
    """Return a file's keys, after those of any file that it starts from and that a user cannot choose."""
    hidden = [key for base in file.bases if base.path.name.startswith("_") for key in listed_keys(base)]
    return list({key.name: key for key in (*hidden, *file.keys())}.values())


def _cell(text: str) -> str:
    return text.replace("|", "\\|").replace("*", "\\*").replace("_target_", "`_target_`")


def _table(keys: list[Key], prefix: str) -> Iterator[str]:
    if keys:
        yield "|Key|Default|Unit|Meaning|\n|---|---|---|---|"
    for key in keys:
        default = f"`{key.default}` †" if key.set_by_recipes else f"`{key.default}`"
        yield f"|`{prefix}{key.name}`|{default}|{key.unit}|{_cell(key.meaning)}|"
    yield ""


def _group(group: str) -> Iterator[str]:
    yield f"## `{group}=`\n"
    if group == "perturb":
        files = [option(group, name) for name in options(group)]
        yield from _table([key for file in files for key in listed_keys(file)], "perturb.")
        return
    for name in options(group):
        file = option(group, name)
        chosen = [f"`{base.path.stem}`" for base in file.bases if not base.path.name.startswith("_")]
        start = f" It starts from {' and '.join(chosen)}." if chosen else ""
        yield f"### `{group}={name}`\n\n{_cell(file.summary)}{start}\n"
        if group not in GROUPS_OF_MANY_RUNS or (group, name) == ("sweep", "custom"):
            yield from _table(listed_keys(file), "" if file.is_global else f"{group}.")


def page() -> str:
    lines = [INTRODUCTION]
    for file in commands():
        summary = [f"{file.summary}\n"] if not listed_keys(file) else []
        lines += [f"## `adr {file.path.stem}`\n", *summary, *_table(listed_keys(file), "")]
    for group in (*GROUPS, *GROUPS_OF_MANY_RUNS):
        lines += _group(group)
    return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip() + "\n"
