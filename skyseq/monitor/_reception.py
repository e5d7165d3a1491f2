"""Enter what a source brings into the ledger, so that each event waits for its turn exactly once."""

import json
import logging

from skyseq import _clock
from skyseq._clock import NO_TIME, SECOND_US
from skyseq._engine.setup import Setup
from skyseq._engine.site import Site
from skyseq._events import Event
from skyseq.monitor._ledger import Fate, Ledger
from skyseq.monitor._parsing import Parsed, Record, parse_all
from skyseq.monitor._stream import Message, Poll

logger = logging.getLogger("skyseq")

NO_IDENTITY = "Some events have neither an id nor a time, so a second copy of one cannot be recognised."

# The fates of the one record that stands for an event.
STANDING = "('waiting', 'counted', 'cut', 'impossible')"


def add_message(ledger: Ledger, source: str, message: Message) -> int | None:
    # A file's name need not be valid Unicode.
    origin = message.origin.encode(errors="backslashreplace").decode()
    values = (_clock.now_iso(), source, origin, message.tag, message.header, message.line, message.data)
    return ledger.db.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", values).lastrowid


def add_record(
    ledger: Ledger, message: int | None, observatory: str, record: Record, turn_us: int | None = None
) -> None:
    reason = record.reason and record.reason.encode(errors="backslashreplace").decode()
    ledger.db.execute(
        "INSERT INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL, 0, NULL)",
        (
            message,
            record.line,
            observatory,
            record.fate.value,
            reason,
            record.key,
            *record.columns(),
            turn_us,
        ),
    )


class Reception:
    """One source's way into the ledger.

    An event's turn is the latest time that its source has shown so far, so that sources merge by time
    while each keeps its order of arrival. An event that must settle has its own time as its turn.
    """

    def __init__(self, ledger: Ledger, setup: Setup, site: Site, name: str) -> None:
        self._ledger, self._setup, self.site, self.name = ledger, setup, site, name
        ledger.db.execute("INSERT OR IGNORE INTO sources (name, latest_us) VALUES (?, ?)", (name, NO_TIME))
        ledger.db.execute("UPDATE sources SET trouble = NULL WHERE name = ?", (name,))
        self.cursor = json.loads(ledger.value("SELECT cursor FROM sources WHERE name = ?", name) or "null")
        self.latest_us: int = ledger.value("SELECT latest_us FROM sources WHERE name = ?", name)
        self._settles = site.observatory.settle_s is not None
        self._known: set[object] = set()

    def has(self, tag: str) -> bool:
        return bool(self._ledger.value("SELECT 1 FROM messages WHERE source = ? AND tag = ?", self.name, tag))

    def receive(self, poll: Poll) -> None:
        """Store a poll's messages, their records and the cursor, in one commit."""
        ledger, now = self._ledger, _clock.now_iso()
        parsed = parse_all(poll.messages, self.site, self._setup.bound.registry)
        with ledger.transaction():
            for message, content in zip(poll.messages, parsed, strict=True):
                self._enter(message, content)
            for gap in poll.gaps:
                logger.warning("%s: %s", self.name, gap)
                ledger.db.execute("INSERT INTO gaps VALUES (?, ?, ?)", (self.name, now, gap))
            self.cursor = self.cursor if poll.cursor is None else poll.cursor
            ledger.db.execute(
                "UPDATE sources SET cursor = ?, latest_us = ?, trouble = ?, "
                "last_heard = coalesce(?, last_heard), last_message = coalesce(?, last_message) "
                "WHERE name = ?",
                (
                    json.dumps(self.cursor),
                    self.latest_us,
                    poll.trouble,
                    now if poll.heard or poll.messages else None,
                    now if poll.messages else None,
                    self.name,
                ),
            )

    def _enter(self, message: Message, content: Parsed) -> None:
        number = add_message(self._ledger, self.name, message)
        timed = any(record.tai_us != NO_TIME for record in content.records)
        for record in content.records:
            if record.fate == Fate.RETRACTION:
                # Its effect on the tests comes with the next release, as for one made by hand.
                record.fate = Fate.REQUESTED
            elif record.event:
                self._place(record, record.event, timed)
            if record.fate == Fate.WAITING:
                self.latest_us = max(self.latest_us, record.tai_us)
            add_record(
                self._ledger,
                number,
                self.site.name,
                record,
                record.tai_us if self._settles else self.latest_us,
            )
        if bad := [record for record in content.records if record.fate == Fate.BAD]:
            more = f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
            logger.warning("Set aside %s, line %d: %s%s", message.origin, bad[0].line, bad[0].reason, more)
        self._remember(content)

    def _place(self, record: Record, event: Event, timed: bool) -> None:
        """Decide whether an event is new, and if not, what this record of it is."""
        if record.tai_us == NO_TIME and (timed or self._settles or self.latest_us != NO_TIME):
            record.fate, record.reason = Fate.BAD, "it has no time"
            return
        earlier = self._ledger.db.execute(
            "SELECT id, fate, revision, time FROM records WHERE observatory = ? AND key = ? "
            f"AND (fate IN {STANDING} OR fate IN ('requested', 'retraction')) "
            f"ORDER BY fate IN {STANDING} LIMIT 1",
            (self.site.name, record.key),
        ).fetchone()
        if earlier is None:
            if self._has_twin(event):
                record.fate = Fate.REPEAT
            return
        number, fate, earlier_revision, time = earlier
        if fate in (Fate.REQUESTED, Fate.RETRACTION):
            record.fate = Fate.RETRACTED
        elif abs((_clock.tai_from_iso(time) if time else NO_TIME) - record.tai_us) > SECOND_US:
            record.fate, record.reason = (
                Fate.BAD,
                f"the id {record.key} came before with another time, {time}",
            )
        elif event.revision > earlier_revision and fate == Fate.WAITING and self._settles:
            self._ledger.db.execute("UPDATE records SET fate = 'superseded' WHERE id = ?", (number,))
        else:
            record.fate = Fate.REPEAT if event.revision == earlier_revision else Fate.REVISION

    def _has_twin(self, event: Event) -> bool:
        """Whether the same event came before with an id while this has none, or the reverse."""
        return bool(
            self._ledger.value(
                "SELECT 1 FROM records INDEXED BY records_by_time WHERE time = ? AND ra_deg = ? "
                "AND dec_deg = ? AND observatory = ? AND (event_id IS NULL) = ? "
                "AND fate NOT IN ('bad', 'repeat')",
                *(event.time, event.ra_deg, event.dec_deg, self.site.name, event.id is not None),
            )
        )

    def _remember(self, content: Parsed) -> None:
        if any(record.event and record.key is None for record in content.records):
            content.notes.append(NO_IDENTITY)
        for note in [note for note in content.notes if note not in self._known][:10]:
            if len(self._known) < 1000:
                self._known.add(note)
                logger.warning("%s", note)
                self._ledger.add_note(note)
        for owner in {self._setup.bound.registry.owner(reader) for reader in content.readers} - self._known:
            self._known.add(owner)
            self._ledger.put(readers={**self._ledger.get("readers", {}), owner.name: owner.version})
