"""What a user can say about a file, where it does not say it itself."""

from typing import Any

from pydantic import Field, field_validator

from skyseq._component import Options
from skyseq._errors import suggest
from skyseq.reading._angles import frame_named
from skyseq.reading._reader import Reader
from skyseq.reading._units import angle_unit, energy_unit, time_format

ANGLE_ROLES = ("ra", "dec", "glon", "glat", "sgl", "sgb", "zenith")
CALENDAR_ROLES = ("date", "year", "month", "day", "day_of_year", "hour", "minute", "second")
ROLES = (*ANGLE_ROLES, "time", *CALENDAR_ROLES, "energy", "id", "run", "revision", "name", "weight")

_SYNONYMS = {"l": "glon", "b": "glat"}
_UNIT_PARSERS = dict.fromkeys(ANGLE_ROLES, angle_unit) | {
    "energy": energy_unit,
    "time": time_format,
    "date": time_format,
}


class Hints(Options):
    """The keys of a catalog or an observatory that say how to read its files.

    `columns` names the column for a role, or "" for none. `units` gives its unit or time format.
    """

    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    frame: str | None = None
    format: Reader | None = None

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, given: dict[str, str]) -> dict[str, str]:
        columns = {_SYNONYMS.get(role, role): name for role, name in given.items()}
        for role in columns:
            if role not in ROLES:
                raise ValueError(f"unknown role {role!r}. {suggest(role, ROLES)}")
        return columns

    @field_validator("units", mode="before")
    @classmethod
    def _spell_units(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {role: str(unit) if hasattr(unit, "to_string") else unit for role, unit in given.items()}

    @field_validator("units")
    @classmethod
    def _check_units(cls, given: dict[str, str]) -> dict[str, str]:
        units = {_SYNONYMS.get(role, role): unit for role, unit in given.items()}
        for role, unit in units.items():
            if role not in _UNIT_PARSERS:
                raise ValueError(f"{role!r} is not a role with a unit. {suggest(role, _UNIT_PARSERS)}")
            _UNIT_PARSERS[role](unit)
        return units

    @field_validator("frame")
    @classmethod
    def _check_frame(cls, frame: str | None) -> str | None:
        return None if frame is None else frame_named(frame)
