"""Numbers as the printout gives them."""

from typing import Any

import numpy as np


def listed(values: Any) -> str:
    values = np.asarray(values)
    if values.ndim > 1:
        return "; ".join(map(listed, values))
    return ", ".join(f"{value + 0.0:.6g}" for value in np.atleast_1d(values))


def each(values: Any) -> str:
    return listed(values[:1] if np.ptp(values) == 0 else values)


def span(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{float(f'{value:.4g}') + 0.0:g}" for value in (np.min(values), np.max(values))))


def fact(label: str, phrases: dict[str, Any]) -> dict[str, str]:
    """Return a line of those phrases whose value is neither zero nor infinite, if there are any."""
    stated = [text.format(each(np.ravel(value))) for text, value in phrases.items() if 0 < np.max(value) < np.inf]
    return {label: ", ".join(stated)} if stated else {}
