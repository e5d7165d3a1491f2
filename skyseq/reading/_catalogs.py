"""Source lists: the steps from a file to names and positions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skyseq._arrays import Floats, Ints, Objects
from skyseq._errors import InputError
from skyseq._events import BadRow
from skyseq._registry import Registry
from skyseq.reading._directions import read_directions
from skyseq.reading._hints import Hints
from skyseq.reading._identity import read_names
from skyseq.reading._reader import Reader
from skyseq.reading._sheet import Sheet, findings
from skyseq.reading._sources import Source, merged_fields, open_source


@dataclass(frozen=True, eq=False)
class SourceTable:
    """Every row of a catalog that could be split into cells. A bad position is NaN, and in `bad_rows`."""

    name: Objects
    ra_deg: Floats
    dec_deg: Floats
    line: Ints
    file: str
    fields: Mapping[str, NDArray[Any]]
    columns: Mapping[str, str]
    bad_rows: tuple[BadRow, ...]
    notes: tuple[str, ...]
    readers: tuple[Reader, ...]


def load_catalog(source: Any, hints: Hints, registry: Registry, *, name: str | None = None) -> SourceTable:
    opened = open_source(source, hints, registry, name)
    return catalog_of(opened, opened.sheets(hints))


def catalog_of(source: Source, sheets: list[Sheet]) -> SourceTable:
    ra_deg, dec_deg = np.concatenate([_positions(sheet) for sheet in sheets], axis=1)
    names = np.concatenate([read_names(sheet) for sheet in sheets])
    for sheet in sheets:
        if sheet.is_given("weight") and (weight := sheet.one("weight")):
            sheet.use("weight", weight)
    lines = np.concatenate([sheet.lines for sheet in sheets])
    rows = np.argsort(lines, kind="stable")
    found = findings(sheets)
    if "weight" not in found.columns and any(sheet.hints.columns.get("weight") for sheet in sheets):
        raise sheets[0].error("no record has the column that columns.weight names.")
    return SourceTable(
        name=np.array(
            [name or f"row {row}" for row, name in enumerate(names[rows].tolist(), 1)], dtype=object
        ),
        ra_deg=ra_deg[rows],
        dec_deg=dec_deg[rows],
        line=lines[rows],
        file=source.file,
        fields=merged_fields(sheets, rows),
        columns=found.columns,
        bad_rows=found.bad_rows,
        notes=found.notes,
        readers=source.readers,
    )


def _positions(sheet: Sheet) -> tuple[Floats, Floats]:
    try:
        return read_directions(sheet)
    except InputError as error:
        if not sheet.table.records:
            raise
        sheet.reject_all(error)
        return np.full(len(sheet), np.nan), np.full(len(sheet), np.nan)
