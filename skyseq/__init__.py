"""Sequential tests for correlations of cosmic rays and neutrinos with source catalogs.

A name is public, and kept for good, if it stands in the ``__all__`` of a module whose path has no
leading underscore. Names load on first use, so that importing skyseq costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from skyseq._component import Component, DataFile
    from skyseq._errors import InputError, PluginError, PrescriptionError, SkyseqError
    from skyseq._events import BadRow, Event, EventList
    from skyseq._quantities import Angle, Duration, Energy, Instant
    from skyseq.hookspecs import hookimpl
    from skyseq.reading import read_events
    from skyseq.sky import chance_probability, correlate

_HOMES = {
    "skyseq._component": ("Component", "DataFile"),
    "skyseq._errors": ("InputError", "PluginError", "PrescriptionError", "SkyseqError"),
    "skyseq._events": ("BadRow", "Event", "EventList"),
    "skyseq._quantities": ("Angle", "Duration", "Energy", "Instant"),
    "skyseq.hookspecs": ("hookimpl",),
    "skyseq.reading": ("read_events",),
    "skyseq.sky": ("chance_probability", "correlate"),
}

__all__ = [
    "Angle",
    "BadRow",
    "Component",
    "DataFile",
    "Duration",
    "Energy",
    "Event",
    "EventList",
    "InputError",
    "Instant",
    "PluginError",
    "PrescriptionError",
    "SkyseqError",
    "chance_probability",
    "correlate",
    "hookimpl",
    "read_events",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(home), name)
            return value
    raise AttributeError(f"module 'skyseq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
