"""Text formats whose header declares each column: astropy's ECSV, and IPAC tables."""

import re
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, ClassVar

from skyseq.reading import Document, RawTable, Reader
from skyseq_plugins.formats._body import packed, read_body
from skyseq_plugins.formats._dialect import Dialect, split
from skyseq_plugins.formats._lines import Line, lines_from, refuse_long_lines
from skyseq_plugins.formats._text import distinct

_IPAC_HEADER = re.compile(
    r"(?:\\.*\n|[ \t]*\n)*\|.*\n\|[- ]*(?:double|char|int|real|long|float|date|[dcirlf])[- ]*\|",
    re.IGNORECASE,
)


class Ecsv(Reader):
    """astropy reads the header. The rows are split here, so that a bad one is named by its line."""

    kind: ClassVar[str] = "ecsv"

    @classmethod
    def identify(cls, document: Document) -> bool:
        return bool(re.match(r"\s*# ?%ECSV", document.head))

    def header_lines(self, document: Document) -> int | None:
        names = _names_line(document)
        return names.number if names else None

    def read(self, document: Document) -> RawTable:
        refuse_long_lines(document)
        if (names_line := _names_line(document)) is None:
            raise ValueError("it ends before the line of column names")
        header = _yaml_header(document.utf8[: names_line.end])
        declared = {column["name"]: column for column in header["datatype"]}
        dialect = Dialect(header.get("delimiter", " "), len(declared))
        if split(names_line.text, dialect.delimiter) != list(declared):
            raise ValueError(f"the names in line {names_line.number} are not those that its header declares")
        body = read_body(document.utf8, names_line.end, dialect)
        if _has_times_or_coordinates(header):
            from astropy.table import Table

            lines = document.text.split("\n")
            kept = [*lines[: names_line.number], *(lines[number - 1] for number in body.lines)]
            table = RawTable.from_astropy(Table.read(kept, format="ascii.ecsv"))
            return replace(table, lines=body.lines, malformed=body.malformed)
        scalars = [name for name, column in declared.items() if "[" not in column.get("subtype", "")]
        return RawTable(
            {name: cells for name, cells in zip(declared, body.columns, strict=True) if name in scalars},
            {name: str(column["unit"]) for name, column in declared.items() if column.get("unit")},
            {name: str(column.get("description", "")) for name, column in declared.items()},
            body.lines,
            body.malformed,
        )


def _names_line(document: Document) -> Line | None:
    return next(
        (line for line in lines_from(document.utf8) if not line.is_comment and line.text.strip()), None
    )


@lru_cache(8)
def _yaml_header(utf8: bytes) -> dict[str, Any]:
    from astropy.table.meta import get_header_from_yaml

    comments = [line[2:] for line in utf8.decode().split("\n") if line.startswith("# ")]
    return get_header_from_yaml(comments[1:])


def _has_times_or_coordinates(header: dict[str, Any]) -> bool:
    """Whether some column's frame, time scale or mask is stored apart from its cells."""
    stored = dict(header.get("meta", {})).get("__serialized_columns__", {})
    return any(not re.search(r"\.(Quantity|Angle|L\w+itude)$", each["__class__"]) for each in stored.values())


class Ipac(Reader):
    """The fixed-width tables of IRSA and NED, with up to four header lines between bars."""

    kind: ClassVar[str] = "ipac"

    @classmethod
    def identify(cls, document: Document) -> bool:
        return bool(_IPAC_HEADER.match(document.head))

    def header_lines(self, document: Document) -> int | None:
        lines = enumerate(lines_from(document.utf8))
        return next((count for count, line in lines if line.text.strip() and line.text[0] not in "\\|"), None)

    def read(self, document: Document) -> RawTable:
        refuse_long_lines(document)
        lines = [
            line for line in enumerate(document.text.split("\n"), 1) if line[1].strip() and line[1][0] != "\\"
        ]
        bars = [text.rstrip() for _, text in lines if text[0] == "|"]
        edges = [bar.start() for bar in re.finditer(r"\|", bars[0])]
        spans = [slice(start + 1, end) for start, end in pairwise(edges)]
        names, _, units, nulls = ([row[span].strip() for span in spans] for row in [*bars, "", "", ""][:4])
        rows = {number: text for number, text in lines if text[0] != "|"}
        astray = {number for number, text in rows.items() if any(text[at : at + 1].strip() for at in edges)}
        good = [text for number, text in rows.items() if number not in astray]
        names = distinct(name.strip("- ") for name in names)
        cells = ([row[span].strip() for row in good] for span in spans)
        return RawTable(
            {
                name: packed(["" if cell == null else cell for cell in column])
                for name, null, column in zip(names, nulls, cells, strict=True)
            },
            dict(zip(names, units, strict=True)),
            lines=[number for number in rows if number not in astray],
            malformed=[(number, "a cell runs under a bar of the header") for number in sorted(astray)],
            frame="B1950" if re.search(r"(?mi)^\\equinox\s*=\W*B?1950", document.head) else None,
        )
