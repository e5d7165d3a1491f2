"""Take each file that is dropped into a folder."""

import os
import time
from pathlib import Path

import skyseq
from skyseq.monitor import Feed, Link, Message, Poll, Stream
from skyseq_plugins.streams.file import QUIET_S
from skyseq_plugins.streams.lines import CHUNK_BYTES, MAX_DOCUMENT_BYTES, document

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", "~")
_FILES_AT_ONCE = 500


class DropFolder(Stream):
    """A folder whose files are read whole, oldest first, and left where they are."""

    kind = "folder"

    def open(self, link: Link) -> Feed:
        if not Path(self.address).is_dir():
            raise skyseq.InputError(f"There is no folder {self.address}.")
        return FolderFeed(Path(self.address), link)


class FolderFeed(Feed):
    def __init__(self, folder: Path, link: Link) -> None:
        self._folder, self._link = folder, link
        self._queue: list[tuple[int, str, str]] = []
        self._unsettled = False

    def poll(self) -> Poll:
        if not self._queue:
            self._look()
        messages: list[Message] = []
        size, trouble = 0, None
        while self._queue and len(messages) < _FILES_AT_ONCE and size < 4 * CHUNK_BYTES:
            _, name, tag = self._queue.pop()
            try:
                with (self._folder / name).open("rb") as file:
                    messages.append(
                        document(file.read(MAX_DOCUMENT_BYTES + 1), str(self._folder / name), tag)
                    )
            except OSError as error:
                trouble = f"cannot read {name!r}: {error.strerror}"
                continue
            size += len(messages[-1].data)
        return Poll(messages, caught_up=not (self._queue or self._unsettled), heard=True, trouble=trouble)

    def _look(self) -> None:
        """Queue the files that the ledger lacks. One that changes is read again."""
        self._unsettled = False
        with os.scandir(self._folder) as entries:
            for entry in entries:
                if entry.name.startswith(".") or entry.name.endswith(_UNFINISHED) or not entry.is_file():
                    continue
                status = entry.stat()
                tag = f"{entry.name!a} {status.st_size} {status.st_mtime_ns}"
                if self._link.has(tag):
                    continue
                if 0 <= time.time() - status.st_mtime < QUIET_S:
                    self._unsettled = True
                else:
                    self._queue.append((status.st_mtime_ns, entry.name, tag))
        self._queue.sort(reverse=True)
