"""What the tuner aims at. It follows from the limits of `suite=verify`, with some room to spare."""

import math
from typing import NamedTuple

from adr.evaluation.verification.checks import VerifySettings

# The search's few sines may miss the top of a peak, so it aims this far below the limit, and accepts this far below.
AIMED_ROOM_DB, ACCEPTED_ROOM_DB = 0.8, 0.4
PHASE_ROOM_DB = 0.3  # The peak that a phase margin implies needs this much less room.
LOOSEST_PEAK_DB = 20.0  # It stands in where no peak has a limit.


class Aims(NamedTuple):
    peak_db: float  # Both peaks hold on the worst model.
    accepted_peak_db: float
    gain_margins_db: tuple[float, ...]  # They are signed, and flown in whole episodes.
    delay_margin_s: float | None  # It is flown too. With None, it follows from the control period.
    probability: float

    @classmethod
    def of(cls, limits: VerifySettings | None = None) -> "Aims":
        limits = limits or VerifySettings.defaults()
        peaks_db = [LOOSEST_PEAK_DB, limits.sensitivity_peak_db, limits.complementary_peak_db]
        if limits.phase_margin_deg:
            peaks_db.append(PHASE_ROOM_DB - 20 * math.log10(2 * math.sin(math.radians(limits.phase_margin_deg) / 2)))
        limit_db = min(peak for peak in peaks_db if peak is not None)
        margins_db = (limits.gain_margin_up_db or 0.0, -(limits.gain_margin_down_db or 0.0))
        return cls(
            round(limit_db - AIMED_ROOM_DB, 6),
            round(limit_db - ACCEPTED_ROOM_DB, 6),
            tuple(filter(None, margins_db)),
            limits.delay_margin_s,
            limits.probability,
        )
