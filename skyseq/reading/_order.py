"""Time order, and the rule by which an event that is given twice counts once."""

import numpy as np

from skyseq import _clock
from skyseq._arrays import Flags, Ints
from skyseq._clock import NO_TIME, SECOND_US
from skyseq._errors import InputError
from skyseq._events import EventList


def in_order(events: EventList, *, latest_revision: bool = False) -> tuple[Ints, int]:
    """The rows to keep, in time order or else as given, and how many repeats were left out."""
    timed = events.tai_us != NO_TIME
    if timed.any() and not timed.all():
        raise InputError(
            f"{_place(events, timed.argmin())} has no time, but {_place(events, timed.argmax())} has one, so "
            'the events have no order. Give all of them times, or set columns = { time = "" }.'
        )
    has_id = events.id.astype(bool)
    keep = ~_repeats_by_id(events, np.flatnonzero(has_id), latest_revision)
    if timed.any() and not has_id.all():
        keep &= ~_repeats_by_direction(events, has_id)
    rows = np.flatnonzero(keep)
    return rows[_by_time(events.tai_us[rows])], len(events) - len(rows)


def _by_time(tai_us: Ints) -> Ints:
    """A stable order. Where no two times are equal, the quicker sort gives it too."""
    order = np.argsort(tai_us)
    return order if np.diff(tai_us[order]).all() else np.argsort(tai_us, kind="stable")


def _repeats_by_id(events: EventList, rows: Ints, latest_revision: bool) -> Flags:
    repeated = np.zeros(len(events), dtype=bool)
    ids = events.id[rows].tolist()
    if np.diff(np.sort(np.fromiter(map(hash, ids), np.int64, len(ids)))).all():
        return repeated
    first_rows: dict[str, int] = {}
    firsts = np.array([first_rows.setdefault(*pair) for pair in zip(ids, rows.tolist(), strict=True)])
    _check_same_event(events, rows, firsts)
    order = np.lexsort((-events.revision[rows] * latest_revision, firsts))
    repeated[rows[order[1:][np.diff(firsts[order]) == 0]]] = True
    return repeated


def _check_same_event(events: EventList, rows: Ints, firsts: Ints) -> None:
    """Refuse an id that two events share: dropping one of them would go unnoticed."""
    if events.tai_us[rows[0]] == NO_TIME:
        moved = (events.ra_deg[rows] != events.ra_deg[firsts]) | (
            events.dec_deg[rows] != events.dec_deg[firsts]
        )
        clash = moved & (events.revision[rows] == events.revision[firsts])
        others, what = firsts, "with two directions and no time"
    else:
        order = np.lexsort((events.tai_us[rows], firsts))
        rows, firsts = rows[order], firsts[order]
        others = rows[np.searchsorted(firsts, firsts)]
        clash = events.tai_us[rows] - events.tai_us[others] > SECOND_US
        what = "at {} and at {}"
    if clash.any():
        pair = np.sort([others[clash.argmax()], rows[clash.argmax()]])
        what = what.format(*_clock.iso_from_tai(events.tai_us[pair], events.date_only[pair]))
        raise InputError(
            f"The id {events.id[pair[0]]!r} stands {what}: {_place(events, pair[0])} and "
            f'{_place(events, pair[1])}. If these are two events, set columns = {{ id = "" }} or mend the id.'
        )


def _repeats_by_direction(events: EventList, has_id: Flags) -> Flags:
    """Rows without an id that have the time and direction of another row."""
    order = np.argsort(events.tai_us)
    tied = np.diff(events.tai_us[order]) == 0
    rows = order[np.append(tied, False) | np.append(False, tied)]
    keys = (events.dec_deg, events.ra_deg, events.tai_us)
    rows = rows[np.lexsort((rows, ~has_id[rows], *(key[rows] for key in keys)))]
    same = np.all([np.diff(key[rows]) == 0 for key in keys], axis=0)
    repeated = np.zeros(len(events), dtype=bool)
    repeated[rows[1:][same]] = True
    return repeated & ~has_id


def _place(events: EventList, row: int | np.intp) -> str:
    return f"{events.file[row]}, line {events.line[row]}"
