"""A profile's first column as hours: numbers, times of day or timestamps."""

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
from gaspyomo.io.tables.grids import Grid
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
MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
DAY_OF_1970 = 25_569  # in a spreadsheet's count
SEASONS = 3, 4, 9, 10, 11  # the months in which clocks change, on a Sunday before 4 in the morning
GAP = 1.9  # times the usual distance of two rows


class Times(NamedTuple):
    """The hour of each row, and the timestamp of hour 0 where the table has one."""

    hours: Hours
    clock: str | None = None


def read_times(headings: Sequence[str], rows: Sequence[tuple[int, list[Any]]], grid: Grid) -> Times:
    """Return times that rise or, with the newest row first, fall."""
    for number in (number for number, row in rows if all(cell is None for cell in row)):
        raise InputError(f"row {number} has no time")
    numbers, texts = [number for number, _ in rows], [_text(row) for _, row in rows]
    if any(_STAMP.fullmatch(text) for text in texts):
        found = _stamps(numbers, texts)
    elif any(re.fullmatch(_TIME, text, re.I) for text in texts):
        found = Times(_times_of_day(numbers, texts))
    elif re.fullmatch(r"(?i)time ?stamp|date( ?/? ?time)?|datum|fecha", headings[0]):
        found = _stamps(numbers, [_of_serial(number, row[0], grid) for number, row in rows])
    else:
        found = Times(_numbers(headings[0], [(number, row[0]) for number, row in rows], grid))
    steps = np.diff(found.hours) * (1 if found.hours[-1] >= found.hours[0] or (np.diff(found.hours) > 0).any() else -1)
    for at in np.flatnonzero(steps < SAME_TIME).tolist():
        here, before = (f"row {numbers[i]} ({texts[i]})" for i in (at + 1, at))
        if steps[at] > -SAME_TIME:
            remedy = "if the clocks went back, give UTC offsets such as +02:00; " * bool(found.clock)
            raise InputError(f"{here} has the time of {before}; {remedy}for a sudden change, put them a minute apart")
        raise InputError(f"the times are out of order: {here} follows {before}; sort the rows, or mend that time")
    usual = float(np.median(steps))
    for at in np.flatnonzero(steps > GAP * usual).tolist() if np.isclose(steps, usual).mean() > 0.75 else ():
        assumed("rows seem to be missing, and values are taken as linear across the gap", f"after {texts[at]}")
    return found


def _text(row: Sequence[Any]) -> str:
    """The name of a month becomes its number."""
    text = " ".join(cells.as_name(cell) for cell in row if cell is not None)
    for form in _NAMED:
        if (found := form.match(text)) and (month := found["month"].lower()) in MONTHS:
            year = int(found["year"]) + 2000 * (len(found["year"]) == 2)
            return f"{year}-{MONTHS.index(month) + 1}-{found['day']}{text[found.end() :]}"
    return text


def _of_serial(number: int, cell: Any, grid: Grid) -> str:
    """Return the timestamp of a spreadsheet's count of days, or of the seconds since 1970."""
    value = cells.as_number(cell, cells.decimal_sign([cell]), grid) if cells.is_number(cell) else None
    if not value or not (2e4 < value < 8e4 or 1e8 < value < 5e9):
        raise InputError(f"row {number}: {brief(cell)} is no timestamp; for hours, call the column 'time [h]'")
    return str(_date(round((value - DAY_OF_1970) * 1440) / 60 if value < 8e4 else value / 3600))


def _numbers(heading: str, column: Sequence[tuple[int, Any]], grid: Grid) -> Hours:
    words = re.findall(r"[^\W\d_]+", ((bracket := re.search(r"[\[(](.+?)[\])]", heading)) and bracket[1]) or heading)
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
    """A gas day runs over midnight. A spreadsheet's 24:00 may come as a day of 1900."""
    hours = []
    for number, text in zip(numbers, texts, strict=True):
        if not (found := re.fullmatch(_TIME, text, re.I)):
            raise InputError(f"row {number}: the time should be one such as 06:00, as others are (found {brief(text)})")
        hours.append(_hour(*found.groups()))
    is_next_day = np.diff(hours, prepend=hours[0]) <= -12
    return np.round(hours + 24 * np.cumsum(is_next_day), 9)


def _stamps(numbers: Sequence[int], texts: Sequence[str]) -> Times:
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
    local = min(readings, key=np.ptp)
    shifts = np.array([_offset(own[-1]) for own in parts]) if parts[0][-1] else _daylight_saving(local, texts)
    first = int((hours := local - shifts).argmin())
    zone = f"{int(shifts[first]):+03}:{round(abs(shifts[first]) % 1 * 60):02}" if parts[0][-1] else ""
    return Times(np.round(hours - hours[first], 7), _date(local[first]).isoformat(timespec="seconds") + zone)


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
