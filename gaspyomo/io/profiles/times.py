"""A profile's times as hours: their columns, their notation, and whether a row is an instant or a period."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.units import Meter, Scale, scale_of
from gaspyomo.io.notes import assumed, remark
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, Rows, cell_at
from gaspyomo.io.tables.vocabulary import words_in
from gaspyomo.network.horizon import SHORTEST_STEP, Hours
from gaspyomo.network.profile import SAME_TIME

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
    numbers = [number for number, _ in rows]
    texts = [_text(row) for _, row in rows]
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
        first = _numbers(headings[-1], [(number, row[-1]) for number, row in starts], grid)
        last = _numbers(headings[-1], [(number, row[-1]) for number, row in ends], grid)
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
    for index in np.flatnonzero(steps < SAME_TIME).tolist():
        here, before = (f"row {numbers[i]} ({texts[i]})" for i in (index + 1, index))
        if steps[index] > -SAME_TIME:
            remedy = "if the clocks went back, give UTC offsets such as +02:00; " if times.clock else ""
            raise InputError(f"{here} has the time of {before}; {remedy}for a sudden change, put them a minute apart")
        raise InputError(f"the times are out of order: {here} follows {before}; sort the rows, or mend that time")


def _text(row: Sequence[Any]) -> str:
    """The name of a month becomes its number, and a day in a spreadsheet's first year a count of days."""
    text = " ".join(_without_first_year(cells.as_name(cell)) for cell in row if cell is not None)
    for form in _NAMED:
        match = form.match(text)
        if match and (month := match["month"].lower()) in MONTHS:
            year = int(match["year"]) + (2000 if len(match["year"]) == 2 else 0)
            return f"{year}-{MONTHS.index(month) + 1}-{match['day']}{text[match.end() :]}"
    return text


def _without_first_year(text: str) -> str:
    match = _PAST_MIDNIGHT.fullmatch(text)
    if not match:
        return text
    day = 31 * (int(match[2]) - 1) + int(match[3])
    days = {"1899": 0, "1900": day, "1904": day - 1}[match[1]]
    return f"{days} days, {match[4] or '00:00'}"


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
    bracket = _BRACKET.search(heading)
    words = re.findall(r"[^\W\d_]+", bracket[1] if bracket else heading)
    units = (scale_of("h", _WORDS.get(word.lower(), word), Meter()) for word in words if bracket or len(word) > 1)
    scale = next(filter(None, units), None)
    if scale is None:
        if bracket:
            raise InputError(f"column {heading!r}: unknown unit {bracket[1]!r}; expected h, min, s or d")
        if not all(cells.with_unit(cell)[1] for _, cell in column):
            assumed("times that name no unit are taken in hours", heading)
    hours = []
    sign = cells.decimal_sign(cell for _, cell in column)
    for number, cell in column:
        with within(f"row {number}"):
            figure, unit = cells.with_unit(cell)
            cell_scale = scale_of("h", _WORDS.get(unit.lower(), unit), Meter()) if unit else scale or Scale()
            if not (cell_scale and cells.is_number(figure)) or (value := cells.as_number(figure, sign, grid)) is None:
                raise InputError(
                    f"the time should be hours or a timestamp such as 2030-01-31 06:00 (found {brief(cell)})"
                )
        hours.append(value * cell_scale.size)
    return np.round(hours, 9)


def _hour(days: str | None, hour: str | None, minute: str | None, second: str | None, half: str | None) -> float:
    full_hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    return 24 * int(days or 0) + full_hours + int(minute or 0) / 60 + float(second or 0) / 3600


def _times_of_day(numbers: Sequence[int], texts: Sequence[str]) -> Hours:
    hours = []
    for number, text in zip(numbers, texts, strict=True):
        match = re.fullmatch(_TIME, text, re.I)
        if not match:
            raise InputError(f"row {number}: the time should be one such as 06:00, as others are (found {brief(text)})")
        hours.append(_hour(*match.groups()))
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
    for index in range(1, len(local)):
        is_past_midnight = dates[index] == dates[index - 1] and (
            is_past_midnight or local[index - 1] - local[index] >= least_fall
        )
        counted_on[index] += 24 if is_past_midnight else 0
    return counted_on


def _stamps(numbers: Sequence[int], texts: Sequence[str], least_fall: float, *, is_ordered: bool) -> Times:
    """Of the two ways to read 03/04/2030, the one with the shorter horizon is meant."""
    parts = []
    for number, text in zip(numbers, texts, strict=True):
        match = _STAMP.fullmatch(text)
        if not match:
            raise InputError(f"row {number}: the time should be a timestamp, as others are (found {brief(text)})")
        parts.append(match.groups())
    if len({groups[-1] is None for groups in parts}) > 1:
        raise InputError("some timestamps name a time zone and some do not; give it for all")
    readings = []
    faults = []
    for is_day_first in (True, False):
        read = [_local(groups, is_day_first=is_day_first) for groups in parts]
        faults += [index for index, hour in enumerate(read) if hour is None]
        if None not in read:
            readings.append(np.array(read, dtype=float))
    if not readings:
        raise InputError(f"row {numbers[faults[0]]}: there is no such date as {brief(texts[faults[0]])}")
    local = _within_dates(min(readings, key=np.ptp), [groups[:4] for groups in parts], least_fall)
    if parts[0][-1]:
        shifts = np.array([_offset(groups[-1]) for groups in parts])
    else:
        shifts = _daylight_saving(local, texts) if is_ordered and len(local) > 1 else np.zeros(len(local))
    hours = local - shifts
    first = int(hours.argmin())
    zone = f"{int(shifts[first]):+03}:{round(abs(shifts[first]) % 1 * 60):02}" if parts[0][-1] else ""
    origin = _date(local[first]).isoformat(timespec="seconds") + zone
    return Times(np.round(hours - hours[first], 7), origin, all(re.fullmatch(_DATE, text) for text in texts))


def _local(parts: Sequence[Any], *, is_day_first: bool) -> float | None:
    """Return the hours since 1970 on the wall clock, or None for no date."""
    first, sign, second, third = parts[:4]
    day, month = (first, second) if is_day_first or sign == "." else (second, first)
    year, month, day = map(int, (first, second, third) if len(first) > 2 else (third, month, day))
    try:
        date = datetime(year + 2000 if year < 100 else year, month, day, tzinfo=UTC)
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
    steps = np.diff(local)
    shifts = np.zeros(len(local))
    usual = np.median(steps)
    if abs(usual) <= 1 + 1e-4:
        for index in np.flatnonzero(np.abs(np.abs(steps - usual) - 1) < 1e-4).tolist():
            when = _date(local[index])
            if when.weekday() == 6 and when.hour < 4 and when.month in SEASONS:
                change = round(steps[index] - usual)
                shifts[index + 1 :] += change
                direction = "forward" if change * usual > 0 else "back"
                assumed(
                    f"the clocks are taken to go {direction} an hour for daylight saving; UTC offsets would tell",
                    texts[index + 1],
                )
    return shifts


CLOCKS = {"time", "hour", "hours", "hr", "he", "hb", "uhrzeit", "zeit", "stunde", "heure", "hora", "ora"}
DATES = {"timestamp", "date", "datetime", "datum", "fecha", "day", "gasday", "gastag"}
START_WORDS = {"from", "start", "begin", "von", "ab", "beginn", "desde", "debut"}
END_WORDS = {"to", "end", "until", "till", "ending", "he", "bis", "ende", "hasta", "fin"}
BEGINNINGS = {"beginning", "starting", "commencing", "hb"}  # of an hour
GAS_DAY = 6.0  # the hour at which it begins
DAY = 24.0
SAMPLE_CELLS = 20  # cells of a column
GAP = 1.9  # times the usual distance of two rows
TOO_FEW_ROWS = "a profile needs two rows or more: its first time and its last"
_CLOCK = r"\d\d?(?::\d\d){0,2}(?:\s*[ap]m)?"
_RANGES = (
    re.compile(rf"({_CLOCK})\s*(?:[-–]|to)\s*({_CLOCK})", re.IGNORECASE),
    re.compile(r"(\d.*:\d\d.*?)\s+(?:[-–]|to)\s+(\d.*:\d\d.*)"),
)


class TimeColumns(NamedTuple):
    """The positions of those that make up each row's start, such as a date and a time, and its end."""

    start: list[int]
    end: list[int]

    @property
    def positions(self) -> list[int]:
        return sorted({*self.start, *self.end})


class Periods(NamedTuple):
    """The hour at which each row starts, and at which it ends unless it is an instant. `clock` is that of hour 0."""

    starts: Hours
    ends: Hours | None
    clock: str | None


def holds_times(heading: str, column: Sequence[Any]) -> bool:
    """Say if a column does, by its heading or its cells."""
    words = words_in(re.sub(r"[\[(].*", "", heading))
    is_named = bool(words) and (words[0] in CLOCKS | DATES | START_WORDS | END_WORDS or "".join(words) in DATES)
    return is_named or _are_times(column)


def time_columns(headings: Mapping[int, str], columns: Mapping[int, Sequence[Any]]) -> TimeColumns:
    """Choose among the columns that hold no values. With none of times, the choice is empty."""
    candidates = [position for position, heading in headings.items() if holds_times(heading, columns[position])]
    words = {position: set(words_in(headings[position])) for position in candidates}
    starts = [position for position in candidates if words[position] & START_WORDS][:2]
    ends = [position for position in candidates if words[position] & END_WORDS][:2]
    others = [position for position in candidates if position not in starts + ends]
    # Columns of words, such as weekdays, come last.
    others.sort(key=lambda position: not any(map(_is_figure_or_time, columns[position][:1])))
    if starts or ends:
        is_dated = is_stamp(next(iter(columns[(starts or ends)[0]]), None))
        date = [] if is_dated else [position for position in others if any(map(is_stamp, columns[position][:1]))][:1]
        return TimeColumns(date + starts, ends) if starts else TimeColumns([], date + ends)
    if len(others) > 1 and (first := others[0]) + 1 in others and _is_clock(words[first + 1], columns[first + 1]):
        return TimeColumns([first, first + 1], [])
    return TimeColumns(others[:1], [])


def read_periods(
    chosen: TimeColumns, headings: Mapping[int, str], body: Rows, grid: Grid, *, is_ordered: bool
) -> Periods:
    """Return when each row holds. Unless they are `is_ordered`, the rows may stand in any order."""
    named = [headings[position] for position in chosen.start or chosen.end]
    firsts = with_serials_read(named[0], _cells_under(chosen.start or chosen.end, body), grid)
    firsts, lasts = _ranges_split(firsts)
    if chosen.start and chosen.end:
        lasts = with_serials_read(headings[chosen.end[0]], _cells_under(chosen.end, body), grid)
    words = set(words_in(" ".join(named)))
    is_gas_day = "gas" in words or bool(words & {"gasday", "gastag"})
    times = read_times(named, firsts, grid, is_ordered=is_ordered, is_gas_day=is_gas_day)
    hours = times.hours
    origin = times.clock
    if times.are_dates and is_gas_day:
        origin = _later(origin, GAS_DAY)
    if lasts is not None:
        return Periods(hours, _stated_ends(times, named, firsts, lasts, grid), origin)

    if times.are_dates or (is_gas_day and len(named) == 1 and origin) or words & BEGINNINGS:
        return Periods(hours, hours + _widths(hours, DAY if origin and not words & BEGINNINGS else 1.0), origin)
    if not chosen.start:
        return _ending(hours, origin)
    if len(hours) < 2:
        raise InputError(TOO_FEW_ROWS)
    _note_gaps(hours)
    step = _step_of_whole_days(hours)
    if step is None:
        return Periods(hours, None, origin)
    remark("even rows that fill whole days each hold for their interval")
    first = hours.min() if origin is None else _hour_of_day(origin)
    return _ending(hours, origin) if np.isclose(first, step) else Periods(hours, hours + step, origin)


def _are_times(column: Sequence[Any]) -> bool:
    return bool(column) and all(map(cells.is_time, column[:SAMPLE_CELLS]))


def _is_figure_or_time(cell: Any) -> bool:
    return cells.is_number(cell) or cells.is_time(cell) or cells.as_name(cell)[:1].isdigit()


def _is_clock(words: set[str], column: Sequence[Any]) -> bool:
    """Say if a column beside one of dates has their times of day."""
    return not any(map(is_stamp, column[:1])) and (bool(words & CLOCKS) or _are_times(column))


def _cells_under(positions: list[int], body: Rows) -> Rows:
    return [(number, [cell_at(row, position) for position in positions]) for number, row in body]


def _ranges_split(rows: Rows) -> tuple[Rows, Rows | None]:
    """Return the starts and the ends in cells such as "06:00-07:00", or else the rows and None."""
    firsts = []
    lasts = []
    for number, row in rows:
        matches = (form.fullmatch(cells.as_name(row[-1])) for form in _RANGES)
        match = next(filter(None, matches), None)
        if not match:
            return rows, None
        firsts.append((number, [*row[:-1], match[1]]))
        lasts.append((number, [match[2]]))
    return firsts, lasts


def _stated_ends(times: Times, headings: list[str], firsts: Rows, lasts: Rows, grid: Grid) -> Hours:
    """An end such as 06:59 is 07:00, and a last date counts whole unless a row starts with it."""
    lengths = durations(headings, firsts, lasts, grid)
    starts_by_cells = {str(row): hour for (_, row), hour in zip(firsts, times.hours.tolist(), strict=True)}
    next_starts = np.array([starts_by_cells.get(str(row), np.nan) for _, row in lasts])
    if times.are_dates and all(is_date(row) for _, row in lasts) and not (next_starts > times.hours).any():
        lengths = lengths + DAY
    rounded = np.ceil(lengths * 12 - SAME_TIME) / 12  # five minutes
    lengths = np.where(rounded - lengths <= 1 / 60 + SAME_TIME, rounded, lengths)
    for (number, _), length in zip(firsts, lengths.tolist(), strict=True):
        if length < 2 * SHORTEST_STEP:
            raise InputError(f"row {number} does not end after its start")
    is_clock_change = np.isclose(np.abs(next_starts - times.hours - lengths), 1.0)
    return np.where(is_clock_change, next_starts, times.hours + lengths)


def _widths(hours: Hours, default: float) -> Hours:
    """Return how long each row lasts: until the next, and the last one as long as the shortest or else `default`."""
    order = np.argsort(hours)
    steps = np.diff(hours[order])
    widths = np.empty(len(hours))
    widths[order] = np.append(steps, steps.min() if len(steps) else default)
    if len(steps) and steps.max() > GAP * steps.min():
        assumed("where rows are missing, the one before holds")
    return widths


def _ending(ends: Hours, origin: str | None) -> Periods:
    """Return the periods of rows that name only their end. Of uneven ones, the first fills the day."""
    starts = ends - _widths(-ends, 1.0)
    steps = np.diff(np.sort(ends))
    if len(steps) and steps.min() > 1 and np.ptp(ends) < DAY and not (len(steps) > 1 and np.allclose(steps, steps[0])):
        starts[ends.argmin()] = ends.max() - DAY
    shift = 0.0 if origin is None else float(starts.min())
    return Periods(starts - shift, ends - shift, _later(origin, shift))


def _step_of_whole_days(hours: Hours) -> float | None:
    """Return the step of even rows that are one short of whole days, as 24 hourly ones are."""
    steps = np.diff(np.sort(hours))
    step = float(steps[0])
    days = len(hours) * step / DAY
    is_even = step <= 1 + SAME_TIME and np.allclose(steps, step, atol=1e-4)
    return step if is_even and days > 0.5 and abs(days - round(days)) < 1e-4 else None


def _note_gaps(hours: Hours) -> None:
    ordered = np.sort(hours)
    steps = np.diff(ordered)
    usual = float(np.median(steps))
    is_mostly_even = np.isclose(steps, usual).mean() > 0.75
    if not is_mostly_even:
        return
    for index in np.flatnonzero(steps > GAP * usual).tolist():
        assumed("rows seem to be missing, and values are taken as linear across the gap", f"after {ordered[index]:g} h")


def _hour_of_day(origin: str) -> float:
    time = datetime.fromisoformat(origin)
    return time.hour + time.minute / 60


def _later(origin: str | None, hours: float) -> str | None:
    return origin and (datetime.fromisoformat(origin) + timedelta(hours=hours)).isoformat(timespec="seconds")
