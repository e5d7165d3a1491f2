"""A null whose p0 was worked out elsewhere, period by period."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, TypeAdapter, model_validator

from skyseq import Component, DataFile, EventList, Instant
from skyseq.sky import Null, Region
from skyseq_plugins.nulls.periods import Periods
from skyseq_plugins.text_table import Row, read_rows

Floats = NDArray[np.float64]

_COLUMNS = {
    "start": r"(.*[_ ]|t|mjd)?(start|begin|from)",
    "end": r"(.*[_ ]|t|mjd)?(end|stop|to\b)",
    "p0": "p_?0",
}
# The years 1900 to 2132. Years, Julian dates and Unix times all fall outside.
_MJD_RANGE = 15_020, 100_000


class Period(Component):
    """The p0 from `start` until just before `end`. Either may be left open."""

    start_tai_us: Instant | None = None
    end_tai_us: Instant | None = None
    p0: float = Field(ge=0, le=1)


class TimeTable(Null):
    """An event's p0 is looked up by its time."""

    kind = "table"
    one_region = True

    path: DataFile | None = None
    rows: tuple[Period, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.path is None) == (not self.rows):
            raise ValueError("give either path, or rows such as [{ start = …, end = …, p0 = 0.1 }].")
        _ = self._table
        return self

    def p0(self, events: EventList, region: Region) -> Floats:
        periods, p0 = self._table
        return p0[periods.require(events)]

    def impossible(self, events: EventList, region: Region) -> NDArray[np.bool_]:
        return (self._table[0].find(events) < 0) | super().impossible(events, region)

    def draw(self, events: EventList, region: Region, rng: np.random.Generator) -> tuple[Floats, Floats]:
        hit = rng.random(len(events)) < self.p0(events, region)
        ra_deg, dec_deg = np.empty((2, len(events)))
        ra_deg[hit], dec_deg[hit] = region.draw(int(hit.sum()), rng, hit=True)
        ra_deg[~hit], dec_deg[~hit] = region.draw(int((~hit).sum()), rng, hit=False)
        return ra_deg, dec_deg

    def acceptance(self, events: EventList, region: Region) -> Floats:
        return (self._table[0].find(events) >= 0) * super().acceptance(events, region)

    @cached_property
    def _table(self) -> tuple[Periods, Floats]:
        if self.path is None:
            names = [f"row {number}" for number in range(1, len(self.rows) + 1)]
            limits = [(row.start_tai_us, row.end_tai_us) for row in self.rows]
            return Periods(limits, names), np.array([row.p0 for row in self.rows])
        rows = read_rows(self.path, _COLUMNS)
        p0 = np.array([row.number(2) for row in rows])
        if (wrong := (p0 < 0) | (p0 > 1)).any():
            raise ValueError(f"{rows[np.argmax(wrong)].place}: p0 must lie between 0 and 1.")
        limits = list(zip(_times(rows, 0), _times(rows, 1), strict=True))
        return Periods(limits, [row.place for row in rows]), p0


def _times(rows: list[Row], column: int) -> list[int]:
    """A column of ISO times or modified Julian dates, in UTC, on the scale of `EventList.tai_us`."""
    from_iso = TypeAdapter(Instant).validate_python
    tai_us, mjd = np.zeros(len(rows), dtype=np.int64), np.full(len(rows), np.nan)
    for at, row in enumerate(rows):
        cell = row.cells[column]
        try:
            if "-" not in cell and _MJD_RANGE[0] <= float(cell) <= _MJD_RANGE[1]:
                mjd[at] = float(cell)
            else:
                tai_us[at] = from_iso(cell)
        except ValueError:
            raise ValueError(
                f"{row.place}: {cell!r} is neither a time like 2010-01-31T12:00:00 nor an MJD."
            ) from None
    counted = EventList.from_columns(np.zeros(len(rows)), np.zeros(len(rows)), mjd=mjd).tai_us
    return np.where(np.isnan(mjd), tai_us, counted).tolist()
