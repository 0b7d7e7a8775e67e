"""A profile's times as hours: numbers, times of day or timestamps."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief
from gaspyomo.base.measures.metering import Meter
from gaspyomo.base.measures.scales import Scale, scale_of
from gaspyomo.io.notes import assumed
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, Rows
from gaspyomo.network.horizon.profile import SAME_TIME
from gaspyomo.network.horizon.times import Hours

_TIME = r"(?:(\d+) days?,? )?(\d{1,3}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?"
_DATE = r"(\d{1,4})([-./])(\d\d?)[-./](\d{1,4})"
_STAMP = re.compile(
    rf"{_DATE}(?:[T ,]+{_TIME}| (\d\d?))?\s*(Z|UTC|GMT|CES?T|BST|[ECMP][SD]T|[-+]\d\d(?::?\d\d)?)?", re.I
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2}
_ZONES |= {f"{zone}{kind}t": -5 - at + (kind == "d") for at, zone in enumerate("ecmp") for kind in "sd"}
_WORDS = {"minute": "min", "minutes": "min", "second": "s", "seconds": "s", "hours": "h", "days": "d", "hrs": "h"}
_NAMED = [
    re.compile(r"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{3})[a-z]*\.?[- ](?P<year>\d{4}|\d\d)", re.I),
    re.compile(r"(?P<month>[a-z]{3})[a-z]*\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.I),
]
_BRACKET = re.compile(r"[\[(](.+?)[\])]")
MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
DAY_OF_1970 = 25_569  # in a spreadsheet's count
SEASONS = 3, 4, 9, 10, 11  # the months in which clocks change, on a Sunday before 4 in the morning
_PAST_MIDNIGHT = re.compile(r"(1899|1900|1904)-(\d\d)-(\d\d)(?:[ T](.*))?")  # as a spreadsheet's 30:00 comes


class Times(NamedTuple):
    """The hour of each row, and the timestamp of hour 0 where the table has one."""

    hours: Hours
    clock: str | None = None
    are_dates: bool = False  # with no time of day


def read_times(
    headings: Sequence[str], rows: Rows, grid: Grid, *, is_ordered: bool = True, is_gas_day: bool = False
) -> Times:
    """Return times which, if they are to be `is_ordered`, rise or fall throughout.

    The date of a gas day also stands beside its hours after midnight.
    """
    for number in (number for number, row in rows if all(cell is None for cell in row)):
        raise InputError(f"row {number} has no time")
    numbers, texts = [number for number, _ in rows], [_text(row) for _, row in rows]
    if any(_STAMP.fullmatch(text) for text in texts):
        least_fall = SAME_TIME if is_gas_day else 12.0  # of the hours under one date, that counts as midnight
        if len(headings) == 1:
            least_fall = math.inf
        times = _stamps(numbers, texts, least_fall, is_ordered=is_ordered)
    elif any(re.fullmatch(_TIME, text, re.I) for text in texts):
        times = Times(_over_midnight(_times_of_day(numbers, texts)))
    else:
        hours = _numbers(headings[-1], [(number, row[-1]) for number, row in rows], grid)
        is_of_day = re.match(r"(?i)(hour|hr|he|hb|stunde|heure|h?ora|from|to)\b", headings[-1]) and hours.max() <= 24
        times = Times(_over_midnight(hours) if is_of_day else hours)
    if is_ordered:
        _require_order(times, numbers, texts)
    return times


def durations(headings: Sequence[str], starts: Rows, ends: Rows, grid: Grid) -> Hours:
    """Return the hours from each start to its end. An end that is a time of day may be on the next day."""
    for number in (number for number, row in ends if all(cell is None for cell in row)):
        raise InputError(f"row {number} has no end")
    numbers = [number for number, _ in starts]
    firsts, lasts = ([_text(row) for _, row in rows] for rows in (starts, ends))
    if any(_STAMP.fullmatch(text) for text in lasts):
        hours = _stamps(numbers * 2, firsts + lasts, math.inf, is_ordered=False).hours
        return hours[len(numbers) :] - hours[: len(numbers)]
    if any(re.fullmatch(_TIME, text, re.I) for text in lasts):
        clocks = [match[0] if (match := re.search(_TIME, text, re.I)) else "00:00" for text in firsts]
        lengths = _times_of_day(numbers, lasts) - _times_of_day(numbers, clocks)
    else:
        first, last = (_numbers(headings[-1], [(n, row[-1]) for n, row in rows], grid) for rows in (starts, ends))
        lengths = last - first
    return np.where((lengths <= 0) & (lengths > -24), lengths + 24, lengths)


def is_stamp(cell: Any) -> bool:
    """Say if a cell holds a date, with or without a time."""
    return bool(_STAMP.fullmatch(_text([cell])))


def is_date(row: Sequence[Any]) -> bool:
    """Say if cells hold a date and no time."""
    return bool(re.fullmatch(_DATE, _text(row)))


def _require_order(times: Times, numbers: Sequence[int], texts: Sequence[str]) -> None:
    steps = np.diff(times.hours)
    steps = steps if times.hours[-1] >= times.hours[0] or (steps > 0).any() else -steps
    for at in np.flatnonzero(steps < SAME_TIME).tolist():
        here, before = (f"row {numbers[i]} ({texts[i]})" for i in (at + 1, at))
        if steps[at] > -SAME_TIME:
            remedy = "if the clocks went back, give UTC offsets such as +02:00; " if times.clock else ""
            raise InputError(f"{here} has the time of {before}; {remedy}for a sudden change, put them a minute apart")
        raise InputError(f"the times are out of order: {here} follows {before}; sort the rows, or mend that time")


def _text(row: Sequence[Any]) -> str:
    """The name of a month becomes its number, and a day in a spreadsheet's first year a count of days."""
    text = " ".join(_without_first_year(cells.as_name(cell)) for cell in row if cell is not None)
    for form in _NAMED:
        if (found := form.match(text)) and (month := found["month"].lower()) in MONTHS:
            year = int(found["year"]) + 2000 * (len(found["year"]) == 2)
            return f"{year}-{MONTHS.index(month) + 1}-{found['day']}{text[found.end() :]}"
    return text


def _without_first_year(text: str) -> str:
    if not (found := _PAST_MIDNIGHT.fullmatch(text)):
        return text
    day = 31 * (int(found[2]) - 1) + int(found[3])
    days = {"1899": 0, "1900": day, "1904": day - 1}[found[1]]
    return f"{days} days, {found[4] or '00:00'}"


def with_serials_read(heading: str, rows: Rows, grid: Grid) -> Rows:
    """Return the rows with timestamps in their first column, if it has spreadsheets' counts of days or Unix times.

    They are known by their size, unless the heading names a unit. Under "date" a number can be nothing else.
    """
    figures = {number: row[0] for number, row in rows if row[0] is not None}
    are_bare = all(re.fullmatch(r"[\d.,]+", str(cell)) and cells.is_number(cell) for cell in figures.values())
    if not (figures and are_bare) or _BRACKET.search(heading):
        return rows
    sign = cells.decimal_sign(figures.values())
    stamps = {number: _of_serial(cells.as_number(cell, sign, grid) or 0.0) for number, cell in figures.items()}
    if all(stamps.values()):
        return [(number, [stamps.get(number), *row[1:]]) for number, row in rows]
    if len(rows[0][1]) == 1 and re.fullmatch(r"(?i)time ?stamp|date( ?/? ?time)?|datum|fecha", heading):
        number = next(number for number, stamp in stamps.items() if not stamp)
        raise InputError(
            f"row {number}: {brief(figures[number])} is no timestamp; for hours, call the column 'time [h]'"
        )
    return rows


def _of_serial(value: float) -> str | None:
    """Return the timestamp of a spreadsheet's count of days or of the seconds since 1970, or None for another size."""
    if 2e4 < value < 8e4:
        return str(_date(round((value - DAY_OF_1970) * 1440) / 60)).removesuffix(" 00:00:00")
    return str(_date(value / 3600)) if 1e8 < value < 5e9 else None


def _numbers(heading: str, column: Sequence[tuple[int, Any]], grid: Grid) -> Hours:
    words = re.findall(r"[^\W\d_]+", ((bracket := _BRACKET.search(heading)) and bracket[1]) or heading)
    units = (scale_of("h", _WORDS.get(word.lower(), word), Meter()) for word in words if bracket or len(word) > 1)
    if (scale := next(filter(None, units), None)) is None:
        if bracket:
            raise InputError(f"column {heading!r}: unknown unit {bracket[1]!r}; expected h, min, s or d")
        if not all(cells.with_unit(cell)[1] for _, cell in column):
            assumed("times that name no unit are taken in hours", heading)
    found, sign = [], cells.decimal_sign(cell for _, cell in column)
    for number, cell in column:
        with within(f"row {number}"):
            figure, unit = cells.with_unit(cell)
            own = scale_of("h", _WORDS.get(unit.lower(), unit), Meter()) if unit else scale or Scale()
            if not (own and cells.is_number(figure)) or (value := cells.as_number(figure, sign, grid)) is None:
                raise InputError(
                    f"the time should be hours or a timestamp such as 2030-01-31 06:00 (found {brief(cell)})"
                )
        found.append(value * own.size)
    return np.round(found, 9)


def _hour(days: str | None, hour: str | None, minute: str | None, second: str | None, half: str | None) -> float:
    whole = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    return 24 * int(days or 0) + whole + int(minute or 0) / 60 + float(second or 0) / 3600


def _times_of_day(numbers: Sequence[int], texts: Sequence[str]) -> Hours:
    hours = []
    for number, text in zip(numbers, texts, strict=True):
        if not (found := re.fullmatch(_TIME, text, re.I)):
            raise InputError(f"row {number}: the time should be one such as 06:00, as others are (found {brief(text)})")
        hours.append(_hour(*found.groups()))
    return np.round(hours, 9)


def _over_midnight(hours: Hours) -> Hours:
    """Return times of day that count on past 24. A fall of less than half a day is midnight only within one day."""
    steps = np.diff(hours, prepend=hours[0])
    if (steps[1:] < 0).all() and steps.min() > -12:  # the newest row is first
        return hours
    counted_on = hours + 24 * np.cumsum(steps < 0)
    return counted_on if counted_on[-1] - hours[0] <= 24 else hours + 24 * np.cumsum(steps <= -12)


def _within_dates(local: Hours, dates: Sequence[Any], least_fall: float) -> Hours:
    """Return the hours with a day added where they fall by so much under one date."""
    is_newest_first = (np.diff(local) > 0).sum() < len(local) / 2 - 1
    if is_newest_first:
        return local
    counted_on = local.copy()
    is_past_midnight = False
    for at in range(1, len(local)):
        is_past_midnight = dates[at] == dates[at - 1] and (is_past_midnight or local[at - 1] - local[at] >= least_fall)
        counted_on[at] += 24 if is_past_midnight else 0
    return counted_on


def _stamps(numbers: Sequence[int], texts: Sequence[str], least_fall: float, *, is_ordered: bool) -> Times:
    """Of the two ways to read 03/04/2030, the one with the shorter horizon is meant."""
    parts = []
    for number, text in zip(numbers, texts, strict=True):
        if not (found := _STAMP.fullmatch(text)):
            raise InputError(f"row {number}: the time should be a timestamp, as others are (found {brief(text)})")
        parts.append(found.groups())
    if len({own[-1] is None for own in parts}) > 1:
        raise InputError("some timestamps name a time zone and some do not; give it for all")
    readings, faults = [], []
    for is_day_first in (True, False):
        read = [_local(own, is_day_first=is_day_first) for own in parts]
        faults += [at for at, hour in enumerate(read) if hour is None]
        readings += [] if None in read else [np.array(read, dtype=float)]
    if not readings:
        raise InputError(f"row {numbers[faults[0]]}: there is no such date as {brief(texts[faults[0]])}")
    local = _within_dates(min(readings, key=np.ptp), [own[:4] for own in parts], least_fall)
    if parts[0][-1]:
        shifts = np.array([_offset(own[-1]) for own in parts])
    else:
        shifts = _daylight_saving(local, texts) if is_ordered and len(local) > 1 else np.zeros(len(local))
    first = int((hours := local - shifts).argmin())
    zone = f"{int(shifts[first]):+03}:{round(abs(shifts[first]) % 1 * 60):02}" if parts[0][-1] else ""
    origin = _date(local[first]).isoformat(timespec="seconds") + zone
    return Times(np.round(hours - hours[first], 7), origin, all(re.fullmatch(_DATE, text) for text in texts))


def _local(parts: Sequence[Any], *, is_day_first: bool) -> float | None:
    """Return the hours since 1970 on the wall clock, or None for no date."""
    first, sign, second, third = parts[:4]
    day, month = (first, second) if is_day_first or sign == "." else (second, first)
    year, month, day = map(int, (first, second, third) if len(first) > 2 else (third, month, day))
    try:
        date = datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC)
    except ValueError:
        return None
    return date.timestamp() / 3600 + _hour(*parts[4:9]) + int(parts[9] or 0)


def _date(local: float) -> datetime:
    return datetime.fromtimestamp(round(local * 3600), UTC).replace(tzinfo=None)


def _offset(zone: str) -> float:
    if zone.lower() in _ZONES:
        return _ZONES[zone.lower()]
    return (-1 if zone[0] == "-" else 1) * (int(zone[1:3]) + int(zone[3:].lstrip(":") or 0) / 60)


def _daylight_saving(local: Hours, texts: Sequence[str]) -> Hours:
    """Return how far the clocks are ahead of the first row's, where even rows skip or repeat an hour as they change."""
    steps, shifts = np.diff(local), np.zeros(len(local))
    usual = np.median(steps)
    for at in np.flatnonzero(np.abs(np.abs(steps - usual) - 1) < 1e-4).tolist() if abs(usual) <= 1 + 1e-4 else ():
        if (when := _date(local[at])).weekday() == 6 and when.hour < 4 and when.month in SEASONS:
            shifts[at + 1 :] += (change := round(steps[at] - usual))
            way = "forward" if change * usual > 0 else "back"
            assumed(
                f"the clocks are taken to go {way} an hour for daylight saving; UTC offsets would tell", texts[at + 1]
            )
    return shifts
