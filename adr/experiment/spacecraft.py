"""Give an env its spacecraft: Envisat or a file, with the user's changes on top."""

from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Any

from adr.control.laws.pid import derived_gains
from adr.envs.problem import Problem, limits_swing
from adr.errors import UserError
from adr.nested import merged
from adr.options import locate
from adr.spacecraft.model import Spacecraft
from adr.spacecraft.settings import SpacecraftSettings

LAWS = ("pd", "pd_tuned", "guide", "lqr")  # the keys of `env` whose gains belong to one spacecraft
SPACECRAFT_KEYS = ("spacecraft", *LAWS)


def craft_of(env: Mapping[str, Any]) -> Spacecraft:
    return SpacecraftSettings.parse(env["spacecraft"], "env.spacecraft").build()


def read_file(name: str | Path) -> dict[str, Any]:
    from adr.spacecraft.file import read_spacecraft  # its library of units is slow to import

    return read_spacecraft(locate(name))


def refuse_file(env: Mapping[str, Any]) -> UserError:
    return UserError(f"spacecraft= does not apply to env={env.get('name', 'own')}. Use env=rigid or env=flexible.")


def equipped(env: dict[str, Any], file: str | Path | None, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `env` with the file's spacecraft, if there is a file, and then with `changes` to `SPACECRAFT_KEYS`.

    Gains that the user gave are kept. Those that were tuned for another spacecraft are dropped, to be tuned anew.
    """
    given = [law for law in LAWS if changes.get(law) or law in env.get("given_gains", ())]
    new = env | {"spacecraft": merged(read_file(file) if file else env["spacecraft"], changes.get("spacecraft", {}))}
    if file or "max_torque" in changes.get("spacecraft", {}):
        new.pop("torque_was_cut", None)
    if file:
        new |= {"from_file": True} | {law: None for law in LAWS if law not in given}
        if limits_swing(env["spacecraft"]) and not (limits_swing(new["spacecraft"]) or env.get("from_file")):
            raise UserError(
                f"{file} replaces the env's requirement, and limits no swing. Add requirement.swing_deg to the file."
            )
    craft = craft_of(new)
    if craft.wheel_count and craft.thruster_count:  # Once stored, it would pass for an older one without this key.
        new["spacecraft"] = {"slew_on": None} | new["spacecraft"]
    if changes.get("spacecraft", {}).get("max_torque") and (craft.torque_cap_nm > craft.max_torque_nm).all():
        raise UserError("env.spacecraft.max_torque is above what the hardware gives, so it caps nothing. Lower it.")
    if not file and craft.deadline_s != (env["spacecraft"].get("requirement", {}).get("settling_s") or inf):
        # Its laws were tuned for another pace, so it is now tuned as a file's spacecraft is.
        new |= {"from_file": True} | {law: None for law in LAWS if law not in (*given, "pd")}
    if craft.limits_swing and not limits_swing(env["spacecraft"]) and "lqr" not in given:
        new["lqr"] = None  # its weights were tuned with no regard for the swing
    for law in changes.keys() & LAWS:
        derived = law == "pd" and (file or not env["pd"])
        new[law] = merged(derived_gains(craft).model_dump() if derived else env.get(law), changes[law])
    return new | {"given_gains": given} if given else new


def _as_stated(env: Mapping[str, Any]) -> dict[str, Any]:
    values = SpacecraftSettings.parse(env["spacecraft"]).model_dump()
    return values | {"max_torque": None} if env.get("torque_was_cut") else values


def same_spacecraft(one: Problem, other: Problem) -> bool:
    stated = [_as_stated(problem.env) for problem in (one, other) if "spacecraft" in problem.env]
    return len(stated) == 2 and stated[0] == stated[1]


def is_refit(new: Problem, old: Problem) -> bool:
    """Return whether two files state other values for the same hardware, modes, mission and control period."""
    if not (new.env.get("from_file") and old.env.get("from_file")) or same_spacecraft(new, old):
        return False
    forms = [
        (craft.period_s, craft.state.widths, craft.commands.widths, craft.mission.widths)
        for craft in (craft_of(new.env), craft_of(old.env))
    ]
    return forms[0] == forms[1]
