"""Small tables of text, as people save them from editors and spreadsheets."""

import codecs
import math
import re
from dataclasses import dataclass

from skyseq import DataFile

_MINUS_SIGNS = str.maketrans("−–‐‑", "----")
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+]?(\.?\d|nan$|inf$)", re.IGNORECASE)
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and not a comment.
_COMMENT = re.compile(r"#(?!N/A\b|NV\b|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class Row:
    """The cells of one line. `place` names the file and the line, for messages."""

    place: str
    cells: list[str]

    def number(self, column: int) -> float:
        try:
            value = float(self.cells[column])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{self.place}: {self.cells[column]!r} is not a finite number.")
        return value


def read_rows(file: DataFile, columns: dict[str, str]) -> list[Row]:
    """The rows of a file, each cut down to the wanted columns in their order.

    `columns` gives each column's usual name, and a pattern for how its name in a header may begin.
    """
    utf16 = file.data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = file.data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace").translate(_MINUS_SIGNS)
    rows, comment = [], []
    for line, content in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        data, remark, *_ = *_COMMENT.split(content, maxsplit=1), ""
        if any(cells := _split(data)):
            rows.append(Row(f"{file.name}, line {line}", cells))
        elif remark.strip() and not rows:
            comment = _split(remark)
    header = None
    if rows and not any(_STARTS_LIKE_A_NUMBER.match(cell) for cell in rows[0].cells):
        header = rows.pop(0).cells
    if not rows:
        raise ValueError(f"{file.name} has no rows. Give the columns {', '.join(columns)}.")
    width = len(rows[0].cells)
    if ragged := [row for row in rows if len(row.cells) != width]:
        raise ValueError(
            f"{ragged[0].place}: has {len(ragged[0].cells)} cells, but the first row has {width}."
        )
    order = _order(header or comment, width, columns)
    if order is None:
        raise ValueError(
            f"{rows[0].place}: has {width} cells. Give just the columns {', '.join(columns)}, "
            "or a header with those names."
        )
    return _with_points([Row(row.place, [row.cells[column] for column in order]) for row in rows])


def _with_points(rows: list[Row]) -> list[Row]:
    """Decimal commas as points, unless a comma or a point might instead stand between thousands."""
    cells = [(row.place, cell) for row in rows for cell in row.cells]
    commas = [(place, cell) for place, cell in cells if "," in cell]
    if commas and (
        any(re.fullmatch(r"[-+]?\d*\.\d+", cell) for _, cell in cells)
        or all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    ):
        raise ValueError(
            f"{commas[0][0]}: the comma in {commas[0][1]!r} could mark decimals or thousands. "
            "Write every number with a decimal point, and no mark between thousands."
        )
    return [Row(row.place, [cell.replace(",", ".") for cell in row.cells]) for row in rows]


def _split(line: str) -> list[str]:
    line = _DATE_AND_TIME.sub(r"\1T", line.strip())
    if ";" in line:
        # Spreadsheets part cells with semicolons where the comma is the decimal mark.
        cells = line.split(";")
    elif re.fullmatch(r"[^\s,]+(,\d[^\s,]*)?(\s+[^\s,]+(,\d[^\s,]*)?)+", line) and "\t" in line:
        cells = line.split()
    else:
        cells = line.split(",") if "," in line else re.sub(r"\s+(?=[\[(])", "", line).split()
    return [cell.strip().strip("\"'") for cell in cells]


def _order(names: list[str], width: int, columns: dict[str, str]) -> list[int] | None:
    """Where the wanted columns are: by name as far as the names tell, and else in their usual order."""
    names = names if len(names) == width else []
    matches = [
        [at for at, name in enumerate(names) if re.match(pattern, name, re.IGNORECASE)]
        for pattern in columns.values()
    ]
    named = [found[0] for found in matches if len(found) == 1]
    if len(named) < len(columns) != width:
        return None
    others = iter(at for at in range(width) if at not in named)
    return [found[0] if len(found) == 1 else next(others) for found in matches]
