"""The cells of one column, as numbers or as text."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skyseq._arrays import Flags, Floats
from skyseq.reading._raw import RawTable

BLOCK_ROWS = 8192

_WORDS_FOR_NOTHING = ("n/a", "#n/a", "na", "n.a.", "none", "null", "nan", "-nan", "nat", "\\n", "\\nodata")
_MARKS_FOR_NOTHING = ("", "-", "--", "---", "----", "–", "—", "−", "...", "…", "?")
_SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -99999.0)
_MISSING = frozenset(
    [spell(word) for word in _WORDS_FOR_NOTHING for spell in (str.lower, str.upper, str.title)]
    + [*_MARKS_FOR_NOTHING, "NaN", "NaT", "-999", "-999.0", "−999", "-9999"]
)
_MISSING_TEXT = np.array(sorted(_MISSING))
_MISSING_BYTES = np.strings.encode(_MISSING_TEXT)
_MINUS_SIGNS = str.maketrans("−–—‐‑‒﹣", "-------", "\u200b\u200e\u200f\u2060")
_NUMBER = re.compile(
    r"([-+]?) ?((?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+]\d+|[eE]\d+)?|inf(?:inity)?)", re.I | re.A
)
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(,)\d{3}(?:,\d{3})*\.\d+|(\.)\d{3}(?:\.\d{3})*,\d+)")
_MAX_TEXT_CHARACTERS = 2**26


def tidy(text: str) -> str:
    """Text with plain digits, spaces and minus signs."""
    if not text.isascii():
        # NFKC would turn the exponent of 10² into a digit of 102.
        text = "".join(
            each if each in "⁰¹²³⁴⁵⁶⁷⁸⁹º" else unicodedata.normalize("NFKC", each) for each in text
        )
        text = text.translate(_MINUS_SIGNS)
    return text.strip()


def to_number(text: str, decimal_marks: str = ".") -> float | None:
    """NaN for a missing value, and None for what is not a number.

    In 1,234 or 1.234 the mark might separate thousands, so it has to be one of `decimal_marks`.
    """
    text = tidy(text)
    if text in _MISSING:
        return math.nan
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    if not (parts := _NUMBER.fullmatch(text)):
        return None
    if (doubtful := _MAYBE_THOUSANDS.fullmatch(parts[2])) and doubtful[1] not in decimal_marks:
        return None
    return float(parts[1] + parts[2].replace(",", ".").lower().replace("d", "e"))


class Column:
    """A column of a `RawTable`. Nothing is converted until it is asked for: most columns never are."""

    def __init__(self, name: str, cells: ArrayLike, table: RawTable) -> None:
        self.name = name
        self.unit = table.units.get(name, "")
        self.description = table.descriptions.get(name, "")
        self._given = cells
        self._decimal_mark = "," if table.decimal_comma else "."

    @cached_property
    def cells(self) -> NDArray[Any]:
        """Floats with NaN for a blank, whole numbers, or stripped text as str or bytes."""
        given = self._given
        cells = np.array(given, dtype=object) if isinstance(given, list | tuple) else np.asarray(given)
        masked = np.ma.getmaskarray(given) if np.ma.is_masked(given) else None  # type: ignore[no-untyped-call]
        if cells.dtype.kind == "f":
            # Through its shortest decimal, float32's 38.1 is 38.1 and not 38.099998.
            cells = (cells.astype("S32") if cells.dtype.itemsize < 8 else cells).astype(np.float64)
            return cells if masked is None else np.where(masked, np.nan, cells)
        if cells.dtype.kind in "iu" and masked is None:
            return cells
        if cells.dtype.kind in "OT":
            cells = _text_array([_spelt(cell) for cell in cells.tolist()])
        elif cells.dtype.kind not in "SU":
            cells = np.strings.lower(cells.astype(str)) if cells.dtype.kind == "b" else cells.astype(str)
        cells = np.strings.strip(cells)
        if masked is not None:
            cells[masked] = ""
        return cells

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "fiu"

    @cached_property
    def missing(self) -> Flags:
        if self.is_numeric:
            return np.isnan(self.numbers()[0])
        return _is_missing(self.cells)

    def cell(self, row: int) -> str:
        """One cell, as it is quoted in a message."""
        return _spelt(self.cells[row])

    def quote(self, row: int) -> str:
        cell = self.cell(row)
        return f"{self.name} is {cell[:60] + '…' * (len(cell) > 60)!r}" if cell else f"{self.name} is blank"

    def first(self) -> str:
        """The first of the early cells that is not missing, or ""."""
        early = (self.cell(row) for row in range(min(len(self.cells), 100)))
        return next((cell for cell in early if cell not in _MISSING), "")

    def text(self) -> NDArray[Any]:
        """Every cell as str, with "" for a missing one."""
        cells = self.cells
        if cells.dtype.kind == "S":
            try:
                cells = cells.astype(str)
            except UnicodeDecodeError:
                cells = np.strings.strip(np.strings.decode(cells, "utf-8", "replace"))
        elif self.is_numeric:
            cells = cells.astype(str)
        return np.where(self.missing, "", cells)

    def numbers(self, *, below_1000: bool = False) -> tuple[Floats, Flags]:
        """The values, NaN where there is none, and which cells hold something that is not a number."""
        if self.is_numeric:
            values, unreadable = self.cells.astype(np.float64), np.zeros(len(self.cells), dtype=bool)
        else:
            values, unreadable = np.empty(len(self.cells)), np.zeros(len(self.cells), dtype=bool)
            for start in range(0, len(self.cells), BLOCK_ROWS):
                rows = slice(start, start + BLOCK_ROWS)
                marks = ".," if below_1000 else self._decimal_mark
                values[rows], unreadable[rows] = _parse_block(self.cells[rows], marks)
        if (values <= _SENTINELS[0]).any():
            values[np.isin(values, _SENTINELS)] = np.nan
        return values, unreadable

    @cached_property
    def field(self) -> NDArray[Any]:
        """Floats if every cell is a number or missing. Else text, in which float() reads the numbers."""
        if self.is_numeric or to_number(self.first(), ".,") is not None:
            values, unreadable = self.numbers()
            if not unreadable.any() and not self._has_long_integers(values):
                return values
        texts = self.text().tolist()
        for row, text in enumerate(texts):
            if "," in text or not text.isascii() or text.startswith(("-9", "- ", "+ ")):
                number = to_number(text, self._decimal_mark)
                if number is not None:
                    texts[row] = "" if number in _SENTINELS or math.isnan(number) else repr(number)
        return _text_array(texts)

    def _has_long_integers(self, values: Floats) -> bool:
        """Whether floats would round what looks like an identifier."""
        rows = np.flatnonzero(abs(values) >= 2**53)[:100].tolist() if self.cells.dtype.kind != "f" else []
        return any(self.cell(row).isdigit() and int(self.cell(row)) != float(values[row]) for row in rows)


class Fields(Mapping[str, NDArray[Any]]):
    """Columns as `where` sees them."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name].field

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def _spelt(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    return "" if cell is None or cell is np.ma.masked else str(cell)


def _text_array(texts: list[str]) -> NDArray[Any]:
    """Fixed-width text, unless a single long cell would make every cell that long."""
    too_wide = len(texts) * max(map(len, texts), default=0) > _MAX_TEXT_CHARACTERS
    return np.array(texts, dtype=np.dtypes.StringDType() if too_wide else str)


def _is_missing(cells: NDArray[Any]) -> Flags:
    missing = np.zeros(len(cells), dtype=bool)
    short = np.flatnonzero(np.strings.str_len(cells) <= _MISSING_BYTES.itemsize)
    if len(short) < 200 or cells.dtype.kind == "T":
        missing[short] = [_spelt(cell) in _MISSING for cell in cells[short].tolist()]
    else:
        words = _MISSING_BYTES if cells.dtype.kind == "S" else _MISSING_TEXT
        few = cells[short].astype(words.dtype)
        missing[short] = words[np.searchsorted(words, few) % len(words)] == few
    return missing


def _parse_block(cells: NDArray[Any], decimal_marks: str) -> tuple[ArrayLike, ArrayLike]:
    # float() reads 139279_10803235 as one number, and cannot know that 1.234 may be a thousand.
    if cells.dtype.kind != "T" and b"_" not in (raw := cells.tobytes()):
        plain = cells
        if "," in decimal_marks and b"," in raw:
            plain = np.strings.replace(cells, *np.array([",", "."], dtype=cells.dtype.kind))
        if "." in decimal_marks or b"." not in raw:
            try:
                return plain.astype(np.float64), False
            except ValueError:
                values, present = np.full(len(cells), np.nan), ~_is_missing(cells)
            try:
                values[present] = plain[present].astype(np.float64)
            except ValueError:
                pass
            else:
                return values, False
    numbers = [to_number(_spelt(cell), decimal_marks) for cell in cells.tolist()]
    return np.array(numbers, dtype=float), [number is None for number in numbers]
