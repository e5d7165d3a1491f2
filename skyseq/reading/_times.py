"""The time of each row: which columns hold it, and in what format."""

import re
from dataclasses import replace

import numpy as np

from skyseq import _clock
from skyseq._arrays import Flags, Floats
from skyseq._clock import DAY_US, NO_TIME
from skyseq.reading import _calendar
from skyseq.reading._cells import Column, tidy, to_number
from skyseq.reading._hints import CALENDAR_ROLES
from skyseq.reading._labels import label_of
from skyseq.reading._sheet import Sheet, listed
from skyseq.reading._stamps import CLOCK, Stamps, from_counts, from_texts, looks_like_stamp, on_scale
from skyseq.reading._units import TimeFormat, time_format

_NO_TIMES = 'or columns = { time = "" } to go without times'
_SET_UNITS = 'Set units = { time = "unix" }, or "gps", "mjd", "jd" or "s since 2001-01-01"'
_TIME_WORD = re.compile(r"(.*(?:time|mjd)|date|datetime|timestamp|utc|ut|jd|gps|unix|tjd|gpssec|met)\d?")
_NOT_AN_INSTANT = re.compile(r"(live|dead|exp|exposure|rise|life|on|run|up|cpu|travel|delta)time")
_DURATION = re.compile(r"(?i)\b(?:s|sec|seconds?|d|days?)\b")
_SECONDS_OF_DAY = ("sod", "secofday", "secondofday", "secondsofday")
# Within these bounds, the years 1941 to 2132, no other usual count overlaps.
_MJD_RANGE = (30_000, 100_000)


def read_times(sheet: Sheet) -> Stamps:
    """If the table has times, a row without one is rejected."""
    if sheet.hints.columns.get("time") == "":
        return Stamps.blank(len(sheet))
    column = _time_column(sheet)
    is_whole = column is not None and not _is_clock(column) and _form(sheet, "time", column).kind
    is_overruled = not sheet.is_given("time") and any(map(sheet.hints.columns.get, CALENDAR_ROLES))
    dates = None if is_whole and not is_overruled else _dates(sheet)
    if dates is None:
        column = column or _unusual_column(sheet)
        if column is None:
            return Stamps.blank(len(sheet))
        stamps = _from_column(sheet, "time", column, None)
    else:
        stamps = _with_time_of_day(sheet, dates, None if is_overruled and is_whole else column)
    used = [
        sheet.columns[name] for role, name in sheet.found.columns.items() if role in ("time", *CALENDAR_ROLES)
    ]
    for each in used:
        if f"{each.name}#2" in sheet.columns and not sheet.is_given("time"):
            raise sheet.error(f"more than one column is named {each.name}. Rename one, or set columns.time.")

    def reason(row: int) -> str:
        return f"{', '.join(each.quote(row) for each in used)}: {stamps.causes.get(row, 'not a time')}"

    sheet.reject(stamps.tai_us == NO_TIME, "time", reason)
    return stamps


def _time_column(sheet: Sheet) -> Column | None:
    """Of several, the one that says most clearly what it holds."""
    columns = sheet.candidates("time")
    if not sheet.is_given("time"):
        # Beside a year, "JD" and "Julian day" are the day of that year.
        columns = [each for each in columns if not _is_day_of_year(sheet, each)]
        # A lone T is also a morphological type or a temperature.
        columns = [
            each for each in columns if each.name != "T" or sheet.unit("time", each) or _is_stamp(each)
        ]
        columns = [each for each in columns if not (each.name.lower() == "epoch" and _is_equinox(each))]
    if len(columns) > 1 and not sheet.hints.units.get("time"):
        columns.sort(key=lambda each: not (_is_stamp(each) or _is_clock(each) or _stated(sheet, each).kind))
    return columns[0] if columns else None


def _is_stamp(column: Column) -> bool:
    return looks_like_stamp(column.first())


def _is_clock(column: Column) -> bool:
    return bool(CLOCK.fullmatch(tidy(column.first())))


def _is_equinox(column: Column) -> bool:
    return bool(re.fullmatch(r"[BJ]?(19|20)\d\d(\.\d*)?", column.first()))


def _is_day_of_year(sheet: Sheet, column: Column) -> bool:
    if label_of(column.name).unit.split()[:1] != ["jd"] or not sheet.one("year"):
        return False
    return not (column.numbers()[0] > 1e6).any()


def _unusual_column(sheet: Sheet) -> Column | None:
    """A column that has no usual name, yet must not be passed over."""
    if sheet.is_given("time"):
        return None
    others = [each for each in sheet.unclaimed() if not label_of(each.name).role]
    found = [each for each in others if _is_named_like_time(each) or _is_stamp(each)]
    if len(found) > 1:
        names = listed([each.name for each in found])
        raise sheet.error(
            f'several columns may hold the time: {names}. Set columns = {{ time = "…" }}, {_NO_TIMES}.'
        )
    parts = [column.name for role in CALENDAR_ROLES for column in sheet.candidates(role)]
    if found:
        sheet.note(f"times are from {found[0].name}.")
    elif any(sheet.one(role) for role in ("day", "day_of_year", "month", "hour")):
        raise sheet.error(
            f"{listed(parts)} give no whole date. Set year with day_of_year, or with month and day, "
            f"in columns; {_NO_TIMES}."
        )
    elif parts:
        sheet.note(f"{listed(parts)} alone gives no time of an event.")
    return found[0] if found else None


def _is_named_like_time(column: Column) -> bool:
    label = label_of(column.name)
    words = [word for word in label.words if not _NOT_AN_INSTANT.fullmatch(word)]
    is_named = not label.is_auxiliary and any(map(_TIME_WORD.fullmatch, words))
    return is_named or (column.unit or label.unit).lower() in ("iso", "mjd", "jd")


def _stated(sheet: Sheet, column: Column) -> TimeFormat:
    """The format that a column's name, unit or description gives."""
    described = re.search(r"\b(MJD|Modified Julian|GPS|Unix)\b", column.description)
    texts = [sheet.release.units.get(column.name, ""), label_of(column.name).unit, column.unit]
    form = TimeFormat()
    for text in [*texts, described[1].replace("Modified Julian", "mjd") if described else ""]:
        try:
            stated = time_format(_DURATION.sub("", text) if "since" not in text else text)
        except ValueError:
            if re.search(r"(?i)local|\b[a-z]{1,3}[sd]?t\b|utc?\s*[-+]|since|[-+]\s*\d{4}", text):
                return TimeFormat("unknown")
            continue
        form = replace(
            form if form.kind else stated, scale=stated.scale if form.scale == "utc" else form.scale
        )
    return form


def _form(sheet: Sheet, role: str, column: Column) -> TimeFormat:
    hinted = sheet.hints.units.get(role) or sheet.hints.units.get("time")
    form = time_format(hinted) if hinted else _stated(sheet, column)
    if form.kind == "unknown" or (not hinted and "local" in label_of(column.name).words):
        raise sheet.error(f"{column.name} is on a clock that is not understood. {_SET_UNITS}, {_NO_TIMES}.")
    return form


def _dates(sheet: Sheet) -> Stamps | None:
    if date := sheet.one("date"):
        return _from_column(sheet, "date", date, None)
    year, month, day = (sheet.one(role) for role in ("year", "month", "day"))
    if year and month and day:
        parts, dates = {"month": month, "day": day}, _calendar.from_month_and_day(year, month, day)
    else:
        julian = [each for each in sheet.unclaimed() if _is_day_of_year(sheet, each)]
        day = next(iter([*sheet.candidates("day_of_year"), *julian]), None if month else day)
        if not year or not day:
            return _whole_mjd(sheet)
        parts, dates = {"day_of_year": day}, _calendar.from_day_of_year(year, day)
    for role, column in {"year": year, **parts}.items():
        sheet.use(role, column)
    return dates


def _whole_mjd(sheet: Sheet) -> Stamps | None:
    """An MJD that gives the day for a column of times of day."""
    columns = sheet.candidates("time")
    days = [each for each in columns if _stated(sheet, each).kind == "mjd"]
    return _from_column(sheet, "date", days[0], None) if days and any(map(_is_clock, columns)) else None


def _with_time_of_day(sheet: Sheet, dates: Stamps, column: Column | None) -> Stamps:
    if not dates.date_only[dates.tai_us != NO_TIME].all() and not sheet.is_given("time"):
        return dates
    parts = {role: found for role in ("hour", "minute", "second") if (found := sheet.one(role))}
    if column is None and "hour" in parts and _is_clock(parts["hour"]):
        column = parts["hour"]
    if column and (_is_clock(column) or not column.first()):
        sheet.use("time", column, "time of day")
        stamps = _calendar.add_clock(dates, column)
        scale = _form(sheet, "time", column).scale
        return (
            stamps
            if scale == "utc"
            else replace(stamps, tai_us=on_scale(_clock.unix_from_tai(stamps.tai_us), scale))
        )
    if column:
        return _from_column(sheet, "time", column, dates)
    if list(parts) == ["hour", "minute", "second"][: len(parts)] and parts:
        for role, part in parts.items():
            sheet.use(role, part)
        return _calendar.add_hours(dates, list(parts.values()))
    for each in sheet.unclaimed():
        if "".join(label_of(each.name).words) in _SECONDS_OF_DAY:
            sheet.use("time", each, "seconds of the day")
            return _calendar.add_seconds(dates, each)
    others = [each for each in sheet.unclaimed() if each.name not in sheet.found.columns.values()]
    if unread := [each.name for each in others if each in parts.values() or _is_named_like_time(each)]:
        sheet.note(f"only dates were read. If {listed(unread)} gives the time of day, set columns.time.")
    return dates


def _from_column(sheet: Sheet, role: str, column: Column, dates: Stamps | None) -> Stamps:
    """Each cell is read by itself, so that its time does not depend on the other rows."""
    form = _form(sheet, role, column)
    stamps = Stamps.blank(len(sheet))
    is_count = form.kind not in ("", "iso", "dmy", "mdy")
    if (is_count or to_number(column.first()) is not None) and form.kind != "iso":
        values, is_text = column.numbers()
        is_text |= (values >= 1.9e7) & (values < 2.1e7) & (role == "date" and not is_count)
        kind = _count(column, values, form, dates, stamps)
    else:
        is_text, kind = ~column.missing, form.kind or "iso"
    from_texts(column, is_text, form, stamps)
    sheet.use(role, column, kind + ("" if form.scale == "utc" else f" {form.scale}"))
    _ask_if_none_is_read(sheet, column, stamps)
    return stamps


def _count(column: Column, values: Floats, form: TimeFormat, dates: Stamps | None, stamps: Stamps) -> str:
    """Fill `stamps` from numbers, and give the name of their format."""
    kinds = (
        {form.kind: np.ones(len(values), dtype=bool)} if form.kind else _told_by_size(column, values, dates)
    )
    for kind, rows in kinds.items():
        stamps.tai_us[rows] = from_counts(values[rows], replace(form, kind=kind))
        if kind in ("mjd", "tjd"):
            whole = np.flatnonzero(rows & (values == np.floor(values))).tolist()
            stamps.date_only[whole] = [column.cell(row).isdigit() for row in whole]
    if dates is not None:
        stamps.tai_us[(dates.tai_us == NO_TIME) | (abs(stamps.tai_us - dates.tai_us) > 2 * DAY_US)] = NO_TIME
    if not form.kind:
        unread = np.flatnonzero((stamps.tai_us == NO_TIME) & ~np.isnan(values)).tolist()
        stamps.causes.update(dict.fromkeys(unread, f"a number of unstated format. {_SET_UNITS}"))
    return max(kinds, key=lambda kind: kinds[kind].sum(), default="iso")


def _told_by_size(column: Column, values: Floats, dates: Stamps | None) -> dict[str, Flags]:
    label = label_of(column.name)
    kinds = {}
    if not re.search(r"(?i)\b[mun]?s(ec|econds?)?\b", f"{column.unit} {label.unit}"):
        for kind, offset in (("mjd", 0), ("jd", 2_400_000)):
            kinds[kind] = (values >= _MJD_RANGE[0] + offset) & (values < _MJD_RANGE[1] + offset)
    # Unix and GPS seconds overlap, and differ by ten years: only a name or a date can tell them apart.
    if dates is not None:
        for kind in ("unix", "gps"):
            kinds[kind] = abs(from_counts(values, TimeFormat(kind)) - dates.tai_us) <= 2 * DAY_US
    elif {"utc", "timestamp", "epoch"} & {*label.words}:
        kinds["unix"] = (values >= 3e8) & (values < 5e9)
        kinds["unix_ms"] = (values >= 3e11) & (values < 5e12)
    return {kind: rows for kind, rows in kinds.items() if rows.any()}


def _ask_if_none_is_read(sheet: Sheet, column: Column, stamps: Stamps) -> None:
    """A column that needs a hint is one mistake, and not a fault of every row."""
    if sheet.table.records or (stamps.tai_us != NO_TIME).any():
        return
    for row, cause in stamps.causes.items():
        if "Set units" in cause or len(stamps.causes) > 1:
            where = f"line {sheet.lines[row]}: {column.quote(row)}"
            advice = "" if "Set units" in cause else ". Set columns.time to another column"
            raise sheet.error(f"{where}: {cause}{advice}, {_NO_TIMES}.")
