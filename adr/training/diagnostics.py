"""What a researcher watches between evaluations: the training episodes' returns, and the agent's own figures."""

from typing import Any

from adr.agents.base import Agent
from adr.evaluation.episodes import Row
from adr.training.collection import Collection

POINTS = 60  # in a run, if it has that many batches


class Diagnostics:
    def __init__(self, agent: Agent, collection: Collection, every: int) -> None:
        self._agent, self._collection, self._every = agent, collection, every
        self.rows: list[Row] = []
        self._totals: dict[str, float] = {}

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows, "totals": self._totals}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows, self._totals = state.get("rows", []), state.get("totals", {})

    def is_due(self) -> bool:
        return self._agent.env_steps // self._every > (self.rows[-1]["step"] if self.rows else 0) // self._every

    def note(self) -> Row:
        """Add this step's row. Its returns and terms are means over the episodes that have ended since the last."""
        if self.rows and self.rows[-1]["step"] == self._agent.env_steps:
            return self.rows[-1]
        totals, before = self._collection.totals, self._totals
        row: Row = {"step": self._agent.env_steps, "train/updates": self._agent.updates}
        if episodes := totals.get("episodes", 0) - before.get("episodes", 0):
            means = {name: (total - before.get(name, 0)) / episodes for name, total in totals.items() if total}
            row |= {f"train/{name}": mean for name, mean in (means | {"episodes": episodes}).items()}
            self._totals = totals
        row |= {f"train/{name}": value for name, value in self._agent.diagnostics().items()}
        row |= {f"train/curriculum/{name}": value for name, value in self._collection.curriculum.numbers().items()}
        self.rows.append(row | {f"loss/{name}": loss.item() for name, loss in self._agent.losses.items()})
        return self.rows[-1]
