"""Text tables: CSV, TSV, columns set off by spaces or pipes, and VizieR's exports."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

from skyseq import InputError
from skyseq.reading import Document, RawTable, Reader
from skyseq_plugins.formats._body import read_body
from skyseq_plugins.formats._dialect import comment_in
from skyseq_plugins.formats._header import (
    Header,
    find_header,
    guess_header,
    is_row,
    lines_from,
    numbered_header,
    readings,
)

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_CERTAIN_DECIMAL = r"[-+−]?(?:(?:0|\d{{4,}}){0}\d+|\d+{0}(?:\d\d?|\d{{4,}}))(?:[eE][-+]?\d+)?"
_COMMA, _POINT = (re.compile(_CERTAIN_DECIMAL.format(mark)) for mark in (",", r"\."))
_VIZIER_COLUMN = re.compile(r"^#Column\t([^\t]+)\t[^\t]*\t([^\t\n]*)", re.MULTILINE)
_FIGURES = re.compile(r"(?<![\w(])\d")


class Text(Reader):
    """Any table of one row a line. Its header is the line that names a direction."""

    kind: ClassVar[str] = "text"
    fallback: ClassVar[bool] = True

    delimiter: Literal[",", ";", "\t", "|", "&", " "] | None = None
    decimal: Literal[".", ","] | None = None

    @classmethod
    def identify(cls, document: Document) -> bool:
        head = document.head[:4096]
        return len(_CONTROL.findall(head)) <= len(head) / 50 and not head.lstrip().startswith("<")

    def header_lines(self, document: Document) -> int | None:
        header = self._header(document)
        return header.last.number if header else None

    def read(self, document: Document) -> RawTable:
        header = self._header(document) or guess_header(document.utf8, self._delimiters)
        if header is None:
            raise InputError(f"{document.name} holds no table: no line names columns, and none has numbers.")
        preamble = document.utf8[: header.last.end].decode()
        descriptions = dict(_VIZIER_COLUMN.findall(preamble))
        dialect = replace(header.dialect, is_trimmed=bool(descriptions))
        body = read_body(document.utf8, header.last.end, dialect, partial(_is_header_again, document, header))
        names = distinct(header.names)
        units = [_unit(unit, is_vizier=bool(descriptions)) for unit in header.units]
        return RawTable(
            dict(zip(names, body.columns, strict=True)),
            {name: unit for name, unit in zip(names, units, strict=False) if unit},
            descriptions,
            body.lines,
            [*_rows_above(document, header), *body.malformed],
            frame=_declared_equinox(header, preamble),
            decimal_comma=self.decimal == "," if self.decimal else _has_decimal_commas(header),
        )

    @property
    def _delimiters(self) -> tuple[str, ...]:
        return (self.delimiter,) if self.delimiter else ()

    def _header(self, document: Document) -> Header | None:
        numbered = [f"col{place}" for place in range(1, 100)]
        if document.gives_direction(numbered):
            if (named := guess_header(document.utf8, self._delimiters)) and "col1" in named.names:
                return named
            return numbered_header(document.utf8, self._delimiters)
        return find_header(document.utf8, document.gives_direction, self._delimiters)


def distinct(names: Iterable[str]) -> list[str]:
    """Names for `fields`: colN for a blank one, and NAME#2 for the second of two alike."""
    counts: dict[str, int] = {}
    found = []
    for place, given in enumerate(names, 1):
        name = given or f"col{place}"
        counts[name] = counts.get(name, 0) + 1
        found.append(name if counts[name] == 1 else f"{name}#{counts[name]}")
    return found


def _unit(unit: str, *, is_vizier: bool) -> str:
    if re.fullmatch(r"\W*[JB]?(2000|1950)\W*", unit):
        return ""
    # At the CDS, brackets round a unit mean its logarithm.
    return f"log10({unit[1:-1]})" if is_vizier and unit.startswith("[") else unit


def _declared_equinox(header: Header, preamble: str) -> str | None:
    """B1950, if the lines above the rows name that equinox and no other."""
    remarks = re.sub(r"(?m)^#(Column|INFO)\t.*", "", preamble).replace(header.line.text.strip(), "", 1)
    if re.search(r"(?i)\bB ?1950|\b(equinox|epoch)\W+1950|\bFK4\b|\(1950(\.0)?\)", remarks):
        return None if re.search(r"(?i)J ?2000|\bICRS\b|FK5\b", remarks) else "B1950"
    return None


def _has_decimal_commas(header: Header) -> bool:
    if not any("," in row for row in header.sample):
        return False
    cells = [cell for row in header.sample[:50] for cell in header.dialect.cells(row)]
    if any(map(_POINT.fullmatch, cells)):
        return False
    return header.dialect.delimiter == ";" or any(map(_COMMA.fullmatch, cells))


def _rows_above(document: Document, header: Header) -> list[tuple[int, str]]:
    """Rows that stand where only a title should, as after sorting a file with its header."""
    found = []
    for line in lines_from(document.utf8[: header.line.end]):
        if not line.is_comment and line.number < header.line.number and is_row(line.text):
            cells = header.dialect.cells(line.text)
            if len(cells) == len(header.names) and 2 * sum(
                bool(_FIGURES.match(c.lstrip("+-"))) for c in cells
            ) > len(cells):
                found.append((line.number, f"a row above the header, which is line {header.line.number}"))
    return found


def _is_header_again(document: Document, header: Header, number: int, line: str) -> bool:
    """Files that were joined repeat their header. Another header would give the cells other meanings."""
    comment = comment_in(line)
    text = line if comment is None else comment
    if text.strip() == header.line.text.strip():
        return True
    if _FIGURES.search(text):
        return False
    for _, names in readings(text):
        if document.gives_direction(names) and (comment is None or len(names) == len(header.names)):
            if [name.lower() for name in names if name] == [name.lower() for name in header.names if name]:
                return True
            raise InputError(
                f"{document.name}, line {number}: a second table begins, with other columns than those of "
                f"line {header.line.number}. Give each table a file of its own."
            )
    return False
