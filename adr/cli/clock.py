"""When this process started."""

import os
import time
from pathlib import Path

_IMPORTED = time.time()


def process_started() -> float:
    """In seconds of `time.time`. Where the system does not tell, the time of this import stands in."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age_s = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError, ValueError):
        return _IMPORTED
    return time.time() - age_s if 0 <= age_s - (time.time() - _IMPORTED) < 60 else _IMPORTED
