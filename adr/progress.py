"""A bar with the time left, for work that turns out to be long."""

import sys
from typing import Any

from tqdm import tqdm

PATIENCE_S = 3.0
LOG_EVERY_S = 15.0  # where the output is a file


def progress(label: str, total: int) -> Any:
    layout = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed} so far, {remaining} left"
    if sys.stderr.isatty():
        return tqdm(desc=label, total=total, bar_format=layout, delay=PATIENCE_S, leave=False)
    options = {"mininterval": LOG_EVERY_S, "maxinterval": LOG_EVERY_S, "ascii": True}
    return tqdm(desc=label, total=total, bar_format=layout, delay=2 * PATIENCE_S, **options)
