"""The lines of a text, within the limit on their length."""

from collections.abc import Iterator
from dataclasses import dataclass

from skyseq import InputError
from skyseq.reading import Document
from skyseq_plugins.formats._dialect import comment_in

MAX_LINE_BYTES = 2**20
TOO_LONG = "longer than the limit of 1 MiB for a line"


@dataclass(frozen=True)
class Line:
    """`text` has spaces in place of a comment's mark. `end` is the offset of the next line."""

    number: int
    end: int
    text: str
    is_comment: bool


def lines_from(utf8: bytes, start: int = 0, number: int = 1) -> Iterator[Line]:
    while start < len(utf8):
        end = utf8.find(b"\n", start) + 1 or len(utf8)
        text = utf8[start:end].decode().rstrip("\n")
        comment = comment_in(text)
        yield Line(number, end, text if comment is None else comment, comment is not None)
        start, number = end, number + 1


def refuse_long_lines(document: Document) -> None:
    utf8, start = document.utf8, 0
    while len(utf8) - start > MAX_LINE_BYTES:
        end = utf8.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = utf8.count(b"\n", 0, start) + 1
            raise InputError(f"{document.name}, line {line}: {TOO_LONG}.")
        start = end + 1
