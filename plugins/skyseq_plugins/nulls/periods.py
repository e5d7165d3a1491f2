"""Stretches of time that do not overlap, and the one that each event falls in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skyseq import EventList, InputError

_DAY_US = 86_400_000_000
# The least int64 marks an event without a time, which not even an open start may cover.
_EVER_US = 2**62


class Periods:
    """Each period holds its start but not its end. None leaves it open; `names` are for messages."""

    def __init__(self, limits: Sequence[tuple[int | None, int | None]], names: Sequence[str]) -> None:
        starts = np.array([-_EVER_US if start is None else start for start, _ in limits])
        ends = np.array([_EVER_US if end is None else end for _, end in limits])
        if (backward := ends <= starts).any():
            raise ValueError(f"{names[int(np.argmax(backward))]}: the end must come after the start.")
        self._order = np.argsort(starts, kind="stable")
        self._starts, self._ends = starts[self._order], ends[self._order]
        if len(clashes := np.flatnonzero(self._starts[1:] < self._ends[:-1])):
            earlier, later = self._order[clashes[0] : clashes[0] + 2]
            raise ValueError(f"{names[later]} overlaps {names[earlier]}. Let one end where the other starts.")

    def find(self, events: EventList) -> NDArray[np.int64]:
        """Each event's period, or -1. An event with only a date needs a period that holds the whole day."""
        latest = np.searchsorted(self._starts, events.tai_us, side="right") - 1
        within = (latest >= 0) & (events.tai_us + events.date_only * (_DAY_US - 1) < self._ends[latest])
        return np.where(within, self._order[latest], -1)

    def require(self, events: EventList) -> NDArray[np.int64]:
        """`find`, where every event must have a period."""
        found = self.find(events)
        if (found < 0).any():
            time = events[int(np.argmin(found))].time
            raise InputError(f"None of the null's periods covers the event at {time}. Add one, or cut it.")
        return found
