"""All that was understood of a file, whether it lists events or sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skyseq._errors import InputError
from skyseq._events import EventList, Reading
from skyseq._registry import Registry
from skyseq.reading._catalogs import catalog_of
from skyseq.reading._events import events_of
from skyseq.reading._hints import Hints
from skyseq.reading._identity import name_column
from skyseq.reading._sources import Source, open_source


@dataclass(frozen=True)
class Survey:
    """`rows` are in the order of the file. For a catalog, their id is the source's name."""

    format: str
    is_catalog: bool
    rows: EventList
    units: Mapping[str, str]


def survey(given: Any, hints: Hints, registry: Registry, *, as_catalog: bool | None = None) -> Survey:
    """Unless told, take a table of names without energies or usable times for a catalog."""
    source = open_source(given, hints, registry, None)
    if as_catalog:
        return _of_catalog(source, hints)
    sheets = source.sheets(hints)
    may_be_catalog = as_catalog is None and all(
        name_column(sheet) and not sheet.one("energy") and not sheet.is_given("time") for sheet in sheets
    )
    try:
        events = events_of(source, sheets, hints, registry)
    except InputError as error:
        if not may_be_catalog:
            raise
        return _of_catalog(source, hints, f"As a list of events it would be refused. {error}")
    untimed = sum(row.role == "time" for row in events.bad_rows)
    if may_be_catalog and (untimed > len(events) or np.isnan(events.mjd).all()):
        return _of_catalog(source, hints)
    units = {role: unit for sheet in sheets[::-1] for role, unit in sheet.found.units.items()}
    return Survey(_format(source), False, events, units)


def _of_catalog(source: Source, hints: Hints, *notes: str) -> Survey:
    sheets = source.sheets(hints)
    table = catalog_of(source, sheets)
    good = ~np.isnan(table.ra_deg)
    rows = EventList.from_columns(
        table.ra_deg[good],
        table.dec_deg[good],
        id=table.name[good],
        line=table.line[good],
        file=table.file,
        fields={name: column[good] for name, column in table.fields.items()},
        _reading=Reading(bad_rows=table.bad_rows, columns=table.columns, notes=(*table.notes, *notes)),
    )
    return Survey(_format(source), True, rows, sheets[0].found.units)


def _format(source: Source) -> str:
    return source.readers[0].kind if source.readers else "table"
