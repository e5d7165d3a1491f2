"""Turn VizieR's answer into tables, or refuse it.

VizieR reports faults inside an answer of HTTP status 200, and astroquery's parser passes over an overflow.
A catalog that lacks rows gives a wrong p0 with no other sign, so the answer is checked here.
"""

import io
import re
import warnings
from dataclasses import dataclass
from xml.parsers import expat

import numpy as np
from astropy.io import votable
from astropy.io.votable import exceptions
from astropy.table import Column, MaskedColumn, Table

from skyseq import InputError

# The parser's warnings that it blanked or changed a value.
_ALTERED_VALUE = (exceptions.W30, exceptions.W31, exceptions.W51)


@dataclass(frozen=True)
class Served:
    """One table of an answer, under the id that the server gives it."""

    id: str
    title: str
    table: Table


def read_answer(answer: bytes, identifier: str) -> list[Served]:
    """The tables under the id that was asked for: at least one, and none empty."""
    _check_reports(_reports(answer), identifier)
    served = _tables(answer)
    asked = identifier.casefold()
    own = [each for each in served if f"{each.id}/".casefold().startswith(f"{asked}/")]
    if served and not own:
        # For an id that it lacks, VizieR may send another catalog with no word of warning.
        others = ", ".join(each.id for each in served[:5])
        raise InputError(f"VizieR sent {others} in place of {identifier}. Check the id.")
    if not (filled := [each for each in own if len(each.table)]):
        raise InputError(f"VizieR sent no rows for {identifier}. Check the id, or try another --server.")
    return filled


def _reports(answer: bytes) -> list[tuple[str, str]]:
    """The name and value of every INFO, wherever it stands. This also proves the document whole."""
    reports: list[tuple[str, str]] = []

    def note(tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith("INFO"):
            reports.append((attributes.get("name", "").casefold(), attributes.get("value", "").strip()))

    if not re.search(rb"<(\w+:)?VOTABLE\b", answer[:4096]):
        raise InputError("The answer is not a VOTable. Check that --server names a VizieR mirror.")
    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    try:
        parser.Parse(answer, True)
    except expat.ExpatError as error:
        raise InputError(f"VizieR's answer is cut off or damaged ({error}). Try again.") from None
    return reports


def _check_reports(reports: list[tuple[str, str]], identifier: str) -> None:
    statuses = {value.upper() for name, value in reports if name == "query_status"}
    errors = [value for name, value in reports if name == "error"]
    cautions = [value for name, value in reports if name == "warning"]
    if "OVERFLOW" in statuses or any("truncated" in caution.casefold() for caution in cautions):
        raise InputError(
            f"VizieR truncated {identifier}, though no row limit was set. Try another --server, or get the "
            "catalog's own file from CDS."
        )
    if any("catalog not found" in error.casefold() for error in errors):
        raise InputError(f"VizieR has no table {identifier}. Check the id, or try another --server.")
    if errors or statuses - {"OK"}:
        reason = next(filter(None, errors), "no reason given").rstrip(".")
        raise InputError(f"VizieR reports an error for {identifier}: {reason}. Try later.")


def _tables(answer: bytes) -> list[Served]:
    with warnings.catch_warnings():
        # VizieR's departures from the standard are many and harmless.
        warnings.simplefilter("ignore")
        for category in _ALTERED_VALUE:
            warnings.simplefilter("error", category)
        try:
            document = votable.parse(io.BytesIO(answer), verify="warn")
            return [
                Served(each.name or "an unnamed table", _one_line(each.description), _plain(each))
                for each in document.iter_tables()
            ]
        except (ValueError, exceptions.VOWarning) as error:
            raise InputError(f"VizieR's answer cannot be read exactly: {error}") from None


def _plain(element: votable.tree.TableElement) -> Table:
    """A table of text and double-precision numbers, which keeps its values through an ECSV file."""
    table = Table()
    for column in element.to_table(use_names_over_ids=True).itercols():
        values = np.ma.getdata(column.data)
        if values.dtype == np.float32:
            # Widened bit for bit, z = 0.017 is 0.0170000009, and fails the inclusive cut `max = 0.017`.
            values = values.astype(str).astype(float)
        elif values.dtype == object and all(isinstance(value, str) for value in values):
            values = values.astype(str)
        blank = np.ma.getmaskarray(column.data)
        # A masked column is many times slower to write, so only one with blanks is masked.
        table[column.name] = (MaskedColumn if blank.any() else Column)(
            np.ma.array(values, mask=blank) if blank.any() else values,
            unit=column.unit,
            description=_one_line(column.description) or None,
            meta={"ucd": column.meta["ucd"]} if "ucd" in column.meta else None,
        )
    return table


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())
