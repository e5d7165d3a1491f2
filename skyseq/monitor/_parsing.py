"""From a message to its records. Whatever goes wrong here sets a record aside; it never stops a monitor."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from skyseq._clock import NO_TIME
from skyseq._engine.site import Site
from skyseq._errors import SkyseqError
from skyseq._events import Event, EventList
from skyseq._registry import Registry
from skyseq.monitor._ledger import Fate
from skyseq.monitor._stream import Message

_TOGETHER = 200
_KEY = re.compile(rb'"([^"]{0,100})"\s*:')


@dataclass(slots=True)
class Record:
    line: int
    fate: Fate
    reason: str | None = None
    key: str | None = None
    event: Event | None = None
    tai_us: int = NO_TIME

    def columns(self) -> tuple[object, ...]:
        """The event as the ledger stores it."""
        if (event := self.event) is None:
            return (None,) * 8
        position = (event.ra_deg, event.dec_deg)
        return (
            event.id,
            event.revision,
            event.time,
            *position,
            event.energy_eev,
            event.zenith_deg,
            json.dumps(event.fields),
        )


@dataclass
class Parsed:
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    readers: list[object] = field(default_factory=list)


def parse_all(messages: Sequence[Message], site: Site, registry: Registry) -> list[Parsed]:
    """Each message's records. Lone JSON objects with the same keys are read together, which is quicker."""
    parsed: list[Parsed] = []
    for keys, run in groupby(messages, _keys):
        rest = list(run)
        for group in (rest[first : first + _TOGETHER] for first in range(0, len(rest), _TOGETHER)):
            together = _parse_together(group, site, registry) if keys and len(group) > 1 else None
            parsed += together or [parse(message, site, registry) for message in group]
    return parsed


def _keys(message: Message) -> list[bytes]:
    """The keys of a message that is one JSON object on one line. Any other has none."""
    data = message.data.strip()
    plain = message.header is None and not message.fault and data.isascii()
    lone = data.startswith(b"{") and data.endswith(b"}") and len(data.splitlines()) == 1
    return _KEY.findall(data) if plain and lone else []


def _parse_together(messages: list[Message], site: Site, registry: Registry) -> list[Parsed] | None:
    """None unless each is plainly one event: anything else must be judged on its own."""
    whole = parse(Message(b"\n".join(each.data.strip() for each in messages), "messages"), site, registry)
    if [(each.line, each.fate) for each in whole.records] != [
        (n + 1, Fate.WAITING) for n in range(len(messages))
    ]:
        return None
    parsed = [Parsed([replace(record, line=1)]) for record in whole.records]
    parsed[0].notes, parsed[0].readers = whole.notes, whole.readers
    return parsed


def parse(message: Message, site: Site, registry: Registry) -> Parsed:
    if message.fault:
        return Parsed([Record(message.line, Fate.BAD, message.fault)])
    header = message.header or b""
    try:
        events = site.cuts.prepare(site.read(header + message.data, registry, message.origin))
        found = sorted(_records(events), key=lambda record: record.line)
    except Exception as error:
        lines = message.data.splitlines(keepends=True)
        if message.header is not None and len(lines) > 1:
            return _parse_halves(message, lines, site, registry)
        if message.header is not None and not message.data.strip():
            return Parsed()
        reason = str(error) if isinstance(error, SkyseqError) else f"the reader raised {error!r}"
        return Parsed([Record(message.line, Fate.BAD, reason[:1000])])
    shift = message.line - 1 - len(header.splitlines())
    for record in found:
        record.line = max(message.line, record.line + shift)
    return Parsed(found, list(events._reading.notes), list(events._reading.readers))


def _parse_halves(message: Message, lines: list[bytes], site: Site, registry: Registry) -> Parsed:
    """Corner the line that spoils a chunk, so that its neighbours are not lost with it."""
    middle = len(lines) // 2
    first = parse(replace(message, data=b"".join(lines[:middle])), site, registry)
    second = parse(
        replace(message, data=b"".join(lines[middle:]), line=message.line + middle), site, registry
    )
    return Parsed(first.records + second.records, first.notes + second.notes, first.readers + second.readers)


def _records(events: EventList) -> Iterator[Record]:
    reading = events._reading
    yield from (Record(0, Fate.RETRACTION, "retracted by a notice", key) for key in sorted(reading.retracted))
    yield from (Record(row.line, Fate.BAD, row.reason) for row in reading.bad_rows)
    yield from (Record(row.line, Fate.TEST, row.reason) for row in reading.test_notices)
    for event, line, tai_us in zip(events, events.line.tolist(), events.tai_us.tolist(), strict=True):
        key = event.id or (event.time and f"{event.time} {event.ra_deg!r} {event.dec_deg!r}")
        yield Record(line, Fate.WAITING, None, key, event, tai_us)
