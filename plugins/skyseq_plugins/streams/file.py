"""Follow a file as it grows, is rotated or is truncated."""

import codecs
import hashlib
import os
import re
import time
from glob import escape
from pathlib import Path
from typing import Any, BinaryIO

import skyseq
from skyseq.monitor import Feed, Link, Message, Poll, Stream
from skyseq_plugins.streams.lines import CHUNK_BYTES, MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, LineCutter, document

# How long a file that cannot be read by lines must lie unchanged before it is taken as complete.
QUIET_S = 1.0
_MARK_BYTES = 4096
_FITS_BLOCK_BYTES = 2880
_ROTATED = r"[.-]\d[\d_-]*(\.gz|\.bz2|\.xz)?"
_UNENDED = "the last line has no line end yet, so it has not been read. If it is complete, add one"


class GrowingFile(Stream):
    """A table or JSON Lines file that another program appends to."""

    kind = "file"

    def open(self, link: Link) -> Feed:
        path = Path(self.address)
        if not path.exists() and ((link.once and link.cursor is None) or not path.parent.is_dir()):
            raise skyseq.InputError(f"There is no file {path}.")
        if path.exists() and not path.is_file():
            raise skyseq.InputError(f"{path} is not a plain file. For a pipe, use - and standard input.")
        return FileFeed(path, link)


class FileFeed(Feed):
    """The place is known by content, not by inode: a copy that adds to the file goes on from there."""

    def __init__(self, path: Path, link: Link) -> None:
        self._path, self._link = path, link
        self._go_to(link.cursor or {})

    def _go_to(self, cursor: dict[str, Any]) -> None:
        path, link, self._given = self._path, self._link, cursor
        self._offset: int = cursor.get("offset", 0)
        self._mark: str | None = cursor.get("mark")
        self._last_header = None if cursor.get("header") is None else cursor["header"].encode("latin-1")
        header = self._last_header if self._offset else None
        self._lines = LineCutter(
            str(path), link, header, cursor.get("line", 1), cursor.get("skipping", False)
        )
        self._written_ns: int | None = cursor.get("written_ns")
        self._file: BinaryIO | None = None
        self._looked_at: tuple[int, int] | None = None
        self._more = self._read_whole = False

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def poll(self) -> Poll:
        try:
            poll = self._poll()
        except OSError:
            # The place must not stay ahead of what was handed over.
            self.close()
            self._go_to(self._given)
            raise
        self._given = poll.cursor or self._given
        return poll

    def _poll(self) -> Poll:
        gaps = []
        if self._file is None or not self._continues(self._file):
            if not self._path.exists() and not self._rotated_copy():
                return Poll(caught_up=not self._link.once, trouble=f"there is no file {self._path}")
            gaps = self._find_place()
        assert self._file
        rotated = self._was_rotated(self._file)
        status = os.fstat(self._file.fileno())
        self._written_ns = max(self._written_ns or 0, status.st_mtime_ns)
        messages, rest = self._read(self._file, (status.st_size, status.st_mtime_ns))
        if rotated and not (messages or self._more):
            if rest.strip() and self._offset:
                messages = [
                    Message(
                        rest, str(self._path), line=self._lines.line, fault="the file was rotated in mid-line"
                    )
                ]
            self._switch()
            return Poll(messages, self._cursor(), caught_up=False, gaps=gaps)
        unended = (
            rest.strip() and not rest.endswith(b"\n") and not (self._more or rotated or self._read_whole)
        )
        stuck = unended and (self._link.once or self._age_s() > 60)
        trouble = _UNENDED if stuck else None
        return Poll(
            messages,
            self._cursor(),
            caught_up=not (self._more or rotated),
            heard=True,
            gaps=gaps,
            trouble=trouble,
        )

    def _read(self, file: BinaryIO, version: tuple[int, int]) -> tuple[list[Message], bytes]:
        """The next messages, and the bytes after them that cannot be used yet."""
        if version == self._looked_at and self._read_whole:
            return [], b""
        self._read_whole = False
        for size in (CHUNK_BYTES, MAX_LINE_BYTES + 1):
            data = os.pread(file.fileno(), size, self._offset)
            messages, used = self._lines.cut(data)
            if used or len(data) < size:
                break
        self._more = bool(used) and (len(data) == size or used < len(data))
        if used:
            self._offset += used
            self._mark, self._last_header = self._mark_of(file), self._lines.header
        elif data and self._lines.header is None:
            messages = self._as_document(file, data, version)
        return messages, data[used:]

    def _as_document(self, file: BinaryIO, head: bytes, version: tuple[int, int]) -> list[Message]:
        """Take a file with no header in sight: rows that go on from a rotated file, or a whole document."""
        before = self._last_header
        if (
            before
            and b"\n" in head
            and self._link.header_length(head) is None
            and self._link.header_length(before + head) == len(before)
        ):
            self._lines.header, self._more = before, True
            return []
        if version == self._looked_at or self._link.header_length(head) is not None:
            return []
        if 0 <= self._age_s() < QUIET_S:
            self._more = True
            return []
        data = os.pread(file.fileno(), MAX_DOCUMENT_BYTES + 1, 0)
        whole = data if len(data) > MAX_DOCUMENT_BYTES else _without_half_line(data)
        self._looked_at, self._read_whole = version, whole == data
        message = document(whole, str(self._path))
        return [message] if whole and not self._link.has(message.tag or "") else []

    def _find_place(self) -> list[str]:
        """Open the file that holds the place, which may have been rotated away since."""
        self.close()
        if not self._offset:
            self._switch()
            return []
        if path := self._path if self._holds_place(self._path) else self._rotated_copy():
            self._file = path.open("rb")
            return []
        line = self._lines.line
        self._switch()
        return [f"the file was truncated or replaced; anything written after its line {line - 1} may be lost"]

    def _siblings(self) -> list[Path]:
        paths = self._path.parent.glob(f"{escape(self._path.stem)}*")
        own = self._link.own_files
        return [path for path in paths if path != self._path and path.is_file() and path.resolve() not in own]

    def _holds_place(self, path: Path) -> bool:
        if not path.exists():
            return False
        with path.open("rb") as file:
            return self._continues(file)

    def _rotated_copy(self) -> Path | None:
        """The longest file that holds the place: a backup may hold it too."""
        copies = filter(self._holds_place, self._siblings()) if self._offset else ()
        return max(copies, key=lambda path: path.stat().st_size, default=None)

    def _passed_over(self) -> Path | None:
        """The oldest rotated file that was written after all that has been read."""
        if self._written_ns is None:
            return None
        pattern = re.escape(self._path.name) + _ROTATED
        rotated = [path for path in self._siblings() if re.fullmatch(pattern, path.name)]
        later = [(ns, path) for path in rotated if (ns := path.stat().st_mtime_ns) > self._written_ns]
        return min(later)[1] if later else None

    def _switch(self) -> None:
        """Go over to the next file, which is the one that now has the name unless it was rotated again."""
        self.close()
        self._file = (self._passed_over() or self._path).open("rb")
        if not (self._offset and self._continues(self._file)):
            self._offset, self._mark, self._looked_at = 0, None, None
            self._lines = LineCutter(str(self._path), self._link)

    def _was_rotated(self, file: BinaryIO) -> bool:
        """The writer may go on with the old file for a moment, so wait until the new one has begun."""
        try:
            current = self._path.stat()
        except FileNotFoundError:
            return False
        if os.path.samestat(current, os.fstat(file.fileno())):
            return False
        return current.st_size > 0 or self._passed_over() is not None

    def _continues(self, file: BinaryIO) -> bool:
        return not self._offset or self._mark_of(file) == self._mark

    def _mark_of(self, file: BinaryIO) -> str:
        size = min(self._offset, _MARK_BYTES)
        ends = os.pread(file.fileno(), size, 0) + os.pread(file.fileno(), size, self._offset - size)
        return hashlib.sha256(ends).hexdigest()

    def _age_s(self) -> float:
        assert self._file
        return time.time() - os.fstat(self._file.fileno()).st_mtime

    def _cursor(self) -> dict[str, Any]:
        header = None if self._last_header is None else self._last_header.decode("latin-1")
        return {
            "offset": self._offset,
            "mark": self._mark,
            "header": header,
            "line": self._lines.line,
            "skipping": self._lines.skipping,
            "written_ns": self._written_ns,
        }


def _without_half_line(data: bytes) -> bytes:
    """A file that is read whole, less a row that may be half written: in UTF-16, or as its only line."""
    encoding = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2])
    if encoding and not data.startswith(codecs.BOM_UTF32_LE):
        text = data.decode(encoding, "ignore")
        ended = text.rstrip(" ").endswith(("\n", "\r", "}", "]", ">"))
        return data if ended else text[: text.rfind("\n") + 1].encode(encoding)
    one_line = len(data) < _FITS_BLOCK_BYTES and re.fullmatch(rb"[^\0-\x08\n\r]*", data)
    return b"" if one_line and not data.rstrip().endswith((b"}", b"]", b">")) else data
