"""Times that are stored as UTC, and have lost the zone in which they were made."""

from collections import Counter

import numpy as np

from regfrt.data.formats.table import UnreadableColumn
from regfrt.support.arrays import Floats

_HOUR = 3600
_OFFSETS = range(900, 14 * _HOUR + 1, 900)
"""By how many seconds a zone can be ahead of UTC."""


def refuse_local_midnights(seconds: Floats) -> None:
    """Refuse times, in `seconds` since 1970, that look like local midnights stored as UTC.

    East of Greenwich, a date that is kept as its midnight falls on the day before in UTC. That
    shows where most times lie at the midnights of one such zone, in winter or an hour earlier in
    summer.
    """
    known = seconds[np.isfinite(seconds)]
    before_midnight = Counter((-known % (24 * _HOUR)).tolist())
    for offset, count in before_midnight.most_common(2):
        other_season = max(before_midnight[offset - _HOUR], before_midnight[offset + _HOUR])
        if offset in _OFFSETS and 2 * (count + other_season) > len(known):
            hour, minute = divmod(24 * 60 - int(offset) // 60, 60)
            raise UnreadableColumn(
                f"has times without their zone, and {count} of {len(known)} are at "
                f"{hour}:{minute:02} UTC. They look like local midnights, whose dates would be "
                "read a day early. Save them as times with their zone, or as dates: in R, run "
                "as.Date(format(x)) in the zone where they were made."
            )
