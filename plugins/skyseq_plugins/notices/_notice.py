"""One alert, with the same fields whatever its format."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from skyseq.reading import RawTable

STREAMS = {"24": "gold", "25": "bronze", "26": "cascade"}

_ROLES = {
    "id": "id",
    "time": "time",
    "ra": "ra_deg",
    "dec": "dec_deg",
    "energy": "energy_tev",
    "revision": "revision",
}
_POWER_IN_TEV = {"ev": -12, "kev": -9, "mev": -6, "gev": -3, "tev": 0, "pev": 3, "eev": 6}
_PER_DEGREE = {"deg": 1, "arcmin": 60, "arcsec": 3600}


@dataclass(frozen=True, kw_only=True)
class Notice:
    """A value that is not what it should be stays as it came, so that it is reported as written."""

    id: str | None = None
    name: Any = None
    time: Any = None
    ra_deg: Any = None
    dec_deg: Any = None
    energy_tev: Any = None
    revision: Any = None
    signalness: Any = None
    far_per_year: Any = None
    error_radius_deg: Any = None
    stream: str | None = None
    topology: Any = None
    is_test: bool = False
    is_retraction: bool = False


def table_of(notices: Mapping[int, Notice]) -> RawTable:
    """Notices by the line on which each begins."""
    names = [field.name for field in fields(Notice) if not field.name.startswith("is_")]
    untimed = {
        line for line, each in notices.items() if not (each.time or each.is_test or each.is_retraction)
    }
    kept = {line: notice for line, notice in notices.items() if line not in untimed}
    return RawTable(
        {name: [getattr(notice, name) for notice in kept.values()] for name in names},
        {"time": "iso"},
        lines=list(kept),
        malformed=[(line, "the notice gives no time of an event") for line in sorted(untimed)],
        roles=_ROLES,
        records=True,
        tests=[line for line, notice in kept.items() if notice.is_test],
        retractions=[line for line, notice in kept.items() if notice.is_retraction],
    )


def event_key(run: str | None, event: str | None) -> str | None:
    """IceCube's key. Some formats pad its numbers with zeros."""
    numbers = [re.fullmatch(r"\s*0*([0-9]+)\s*", part or "") for part in (run, event)]
    return "_".join(number[1] for number in numbers if number) if all(numbers) else None


def stream_in(text: str) -> str | None:
    return next((stream for stream in STREAMS.values() if stream in text.lower()), None)


def topology_of(stream: str | None) -> str | None:
    return None if stream is None else "Shower" if stream == "cascade" else "Track"


def scaled(value: Any, factor: float) -> Any:
    """A number times a factor, without the rounding error that would move it across an inclusive cut."""
    try:
        number = math.nan if isinstance(value, bool) else float(value) * factor
    except (TypeError, ValueError, OverflowError):
        return value
    return float(f"{number:.15g}") if math.isfinite(number) else value


def in_tev(value: str | None, unit: str | None) -> Any:
    power = _POWER_IN_TEV.get((unit or "").strip().lower())
    if value and power is None:
        return f"{value} [{unit or 'no unit'}]"
    return scaled(value, 10.0 ** (power or 0))


def in_degrees(value: str | None, unit: str) -> Any:
    if value and unit not in _PER_DEGREE:
        return f"{value} {unit}"
    return scaled(value, 1 / _PER_DEGREE.get(unit, 1))
