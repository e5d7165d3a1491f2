"""Cut the bytes of a growing table into messages of complete lines."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from skyseq.monitor import Message

CHUNK_BYTES = 2**18
MAX_LINE_BYTES = 2**22
MAX_DOCUMENT_BYTES = 2**26


@dataclass
class LineCutter:
    """Where a table has been read to. `header` is None until it has been found."""

    origin: str
    header_length: Callable[[bytes], int | None]
    header: bytes | None = None
    line: int = 1
    skipping: bool = False

    def cut(self, data: bytes, *, ended: bool = False) -> tuple[list[Message], int]:
        """Messages from the front of the data, and how many bytes they use up.

        A last line without its line end may be half written, and is left unless the data have `ended`.
        """
        if self.skipping:
            end = data.find(b"\n") + 1
            self.skipping, self.line = not end, self.line + bool(end)
            return [], end or len(data)
        end = len(data) if ended else _complete(data)
        if not end and len(data) > MAX_LINE_BYTES:
            self.skipping = True
            fault = f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB"
            return [Message(data[:1024], self.origin, line=self.line, fault=fault)], len(data)
        start = 0
        if self.header is None:
            if not end or (length := self.header_length(data[:end])) is None:
                return [], 0
            # Until a row follows it, what looks like a header may be just the first part of one.
            if not data[length:end].strip():
                return [], 0
            self.header, start = data[:length], length
            self.line += _line_ends(self.header)
        rows, line = data[start:end], self.line
        self.line += _line_ends(rows)
        return [Message(rows, self.origin, self.header, line)] if rows.strip() else [], end


def _line_ends(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _complete(data: bytes) -> int:
    """The length of the lines that are surely whole. A JSON object shows that by itself."""
    end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    if data.endswith(b"}") and len(data) - end <= CHUNK_BYTES:
        try:
            json.loads(data[end:])
        except (ValueError, RecursionError):
            return end
        return len(data)
    return end


def document(data: bytes, origin: str, tag: str) -> Message:
    """A whole file as one message. Give it one byte more than the limit, if it has that many."""
    if len(data) > MAX_DOCUMENT_BYTES:
        fault = f"the file is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB for one message"
        return Message(data[:1024], origin, tag=tag, fault=fault)
    return Message(data, origin, tag=tag)
