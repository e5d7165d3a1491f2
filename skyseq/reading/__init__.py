"""Event lists and catalogs: from a file's bytes to directions, times and energies."""

from skyseq.reading._document import Document
from skyseq.reading._events import read_events
from skyseq.reading._known import KnownCatalog, SavedCatalog
from skyseq.reading._raw import RawTable
from skyseq.reading._reader import Reader

__all__ = ["Document", "KnownCatalog", "RawTable", "Reader", "SavedCatalog", "read_events"]
