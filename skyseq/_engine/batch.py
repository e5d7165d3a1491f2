"""The events of several observatories in one order, each keeping its own columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skyseq._arrays import Flags, Ints
from skyseq._clock import NO_TIME
from skyseq._errors import InputError
from skyseq._events import Event, EventList


@dataclass
class Batch:
    """Events of several sites in one order: the i-th is the next unused event of `parts[site[i]]`."""

    parts: Sequence[EventList]
    site: Ints

    @classmethod
    def by_time(cls, parts: Sequence[EventList], names: Sequence[str]) -> "Batch":
        """Merge lists that are each in time order. A tie goes to the name that sorts first."""
        site = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        if sum(len(part) > 0 for part in parts) < 2:
            return cls(parts, site)
        tai_us = np.concatenate([part.tai_us for part in parts])
        timeless = tai_us == NO_TIME
        if timeless.any() and not timeless.all():
            raise InputError(
                f"The events of {names[site[timeless.argmax()]]} have no times, so they cannot be merged "
                "with those of the other observatories."
            )
        return cls(parts, site[np.lexsort((np.argsort(np.argsort(names))[site], tai_us))])

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, kept: Flags) -> "Batch":
        return Batch(
            [part[kept[self.site == index]] for index, part in enumerate(self.parts)], self.site[kept]
        )

    def chunks(self, size: int) -> Iterator["Batch"]:
        used = np.zeros(len(self.parts), dtype=int)
        for first in range(0, len(self), size):
            site = self.site[first : first + size]
            ends = used + np.bincount(site, minlength=len(self.parts))
            yield Batch([part[a:b] for part, a, b in zip(self.parts, used, ends, strict=True)], site)
            used = ends

    def column(self, name: str) -> np.ndarray:
        """One attribute of all the events, in the batch's order."""
        return self.interleave([getattr(part, name) for part in self.parts])

    def interleave(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        if len(columns) == 1:
            return columns[0]
        joined = np.concatenate(columns, axis=-1)
        merged = np.empty_like(joined)
        merged[..., np.argsort(self.site, kind="stable")] = joined
        return merged

    def event(self, row: int, names: Sequence[str]) -> Event:
        site = self.site[row]
        return replace(
            self.parts[site][int(np.count_nonzero(self.site[:row] == site))], observatory=names[site]
        )

    def events(self, names: Sequence[str]) -> Iterator[Event]:
        streams = [iter(part) for part in self.parts]
        for site in self.site.tolist():
            yield replace(next(streams[site]), observatory=names[site])
