"""Follow a file as it grows, is rotated or is truncated."""

import hashlib
import os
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
        cursor = link.cursor or {}
        self._offset: int = cursor.get("offset", 0)
        self._mark: str | None = cursor.get("mark")
        self._last_header = None if cursor.get("header") is None else cursor["header"].encode("latin-1")
        header = self._last_header if self._offset else None
        self._lines = LineCutter(
            str(path), link.header_length, header, cursor.get("line", 1), cursor.get("skipping", False)
        )
        self._file: BinaryIO | None = None
        self._looked_at: str | None = None
        self._more = False

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def poll(self) -> Poll:
        gaps = []
        if self._file is None or not self._continues(self._file):
            if not self._path.exists() and not self._rotated_copy():
                return Poll(trouble=f"there is no file {self._path}")
            gaps = self._find_place()
        assert self._file
        messages, rest = self._read(self._file)
        rotated = self._was_rotated(self._file)
        if rotated and not (messages or self._more):
            if rest.strip() and self._offset:
                messages = [
                    Message(
                        rest, str(self._path), line=self._lines.line, fault="the file was rotated in mid-line"
                    )
                ]
            self._switch()
            return Poll(messages, self._cursor(), caught_up=False, gaps=gaps)
        unended = rest.strip() and not rest.endswith(b"\n") and not (self._more or rotated or self._looked_at)
        stuck = unended and (self._link.once or self._age_s() > 60)
        trouble = "the last line has no line end yet, so it has not been read" if stuck else None
        return Poll(
            messages,
            self._cursor(),
            caught_up=not (self._more or rotated),
            heard=True,
            gaps=gaps,
            trouble=trouble,
        )

    def _read(self, file: BinaryIO) -> tuple[list[Message], bytes]:
        """The next messages, and the bytes after them that cannot be used yet."""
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
            messages = self._as_document(file, data)
        return messages, data[used:]

    def _as_document(self, file: BinaryIO, head: bytes) -> list[Message]:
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
        status = os.fstat(file.fileno())
        tag = f"{status.st_size} {status.st_mtime_ns}"
        if tag == self._looked_at or self._link.header_length(head) is not None:
            return []
        if 0 <= self._age_s() < QUIET_S:
            self._more = True
            return []
        self._looked_at = tag
        return (
            []
            if self._link.has(tag)
            else [document(os.pread(file.fileno(), MAX_DOCUMENT_BYTES + 1, 0), str(self._path), tag)]
        )

    def _find_place(self) -> list[str]:
        """Open the file that holds the place, which may have been rotated away since."""
        self.close()
        for path in (self._path, self._rotated_copy()):
            if path and path.exists():
                self._file = path.open("rb")
                if self._continues(self._file):
                    return []
                self.close()
        line = self._lines.line
        self._switch()
        return [f"the file was truncated or replaced; anything written after its line {line - 1} is lost"]

    def _rotated_copy(self) -> Path | None:
        for path in sorted(self._path.parent.glob(f"{escape(self._path.stem)}*")) if self._offset else ():
            if path != self._path and path.is_file():
                with path.open("rb") as file:
                    if self._continues(file):
                        return path
        return None

    def _switch(self) -> None:
        """Go over to the file that now has the name."""
        self.close()
        self._file = self._path.open("rb")
        if not self._continues(self._file):
            self._offset, self._mark = 0, None
            self._lines = LineCutter(str(self._path), self._link.header_length)

    def _was_rotated(self, file: BinaryIO) -> bool:
        """The writer may go on with the old file for a moment, so wait until the new one has begun."""
        try:
            current = self._path.stat()
        except FileNotFoundError:
            return False
        return current.st_size > 0 and not os.path.samestat(current, os.fstat(file.fileno()))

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
        }
