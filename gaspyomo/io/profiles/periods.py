"""Which columns hold a profile's times, and whether each row is an instant or holds over an interval."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.base.errors import InputError
from gaspyomo.io.notes import assumed, remark
from gaspyomo.io.profiles import clock
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, Rows, cell_at
from gaspyomo.io.tables.words.vocabulary import words_in
from gaspyomo.network.horizon.profile import SAME_TIME
from gaspyomo.network.horizon.times import SHOCK, Hours

CLOCKS = {"time", "hour", "hours", "hr", "he", "hb", "uhrzeit", "zeit", "stunde", "heure", "hora", "ora"}
DATES = {"timestamp", "date", "datetime", "datum", "fecha", "day", "gasday", "gastag"}
STARTS = {"from", "start", "begin", "von", "ab", "beginn", "desde", "debut"}
ENDS = {"to", "end", "until", "till", "ending", "he", "bis", "ende", "hasta", "fin"}
BEGINNINGS = {"beginning", "starting", "commencing", "hb"}  # of an hour
GAS_DAY = 6.0  # the hour at which it begins
DAY = 24.0
LOOKED_AT = 20  # cells of a column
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
    is_named = bool(words) and (words[0] in CLOCKS | DATES | STARTS | ENDS or "".join(words) in DATES)
    return is_named or _are_times(column)


def time_columns(headings: Mapping[int, str], columns: Mapping[int, Sequence[Any]]) -> TimeColumns:
    """Choose among the columns that hold no values. With none of times, the choice is empty."""
    candidates = [at for at, heading in headings.items() if holds_times(heading, columns[at])]
    words = {at: set(words_in(headings[at])) for at in candidates}
    starts = [at for at in candidates if words[at] & STARTS][:2]
    ends = [at for at in candidates if words[at] & ENDS][:2]
    others = [at for at in candidates if at not in starts + ends]
    others.sort(key=lambda at: not any(map(_is_figure_or_time, columns[at][:1])))  # such as a column of weekdays
    if starts or ends:
        is_dated = clock.is_stamp(next(iter(columns[(starts or ends)[0]]), None))
        date = [] if is_dated else [at for at in others if any(map(clock.is_stamp, columns[at][:1]))][:1]
        return TimeColumns(date + starts, ends) if starts else TimeColumns([], date + ends)
    if len(others) > 1 and (first := others[0]) + 1 in others and _is_clock(words[first + 1], columns[first + 1]):
        return TimeColumns([first, first + 1], [])
    return TimeColumns(others[:1], [])


def read_periods(
    chosen: TimeColumns, headings: Mapping[int, str], body: Rows, grid: Grid, *, is_ordered: bool
) -> Periods:
    """Return when each row holds. Unless they are `is_ordered`, the rows may stand in any order."""
    named = [headings[at] for at in chosen.start or chosen.end]
    firsts = clock.with_serials_read(named[0], _cells_under(chosen.start or chosen.end, body), grid)
    firsts, lasts = _ranges_split(firsts)
    if chosen.start and chosen.end:
        lasts = clock.with_serials_read(headings[chosen.end[0]], _cells_under(chosen.end, body), grid)
    words = set(words_in(" ".join(named)))
    is_gas_day = "gas" in words or bool(words & {"gasday", "gastag"})
    times = clock.read_times(named, firsts, grid, is_ordered=is_ordered, is_gas_day=is_gas_day)
    hours, origin = times.hours, times.clock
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
    if (step := _step_of_whole_days(hours)) is None:
        return Periods(hours, None, origin)
    remark("even rows that fill whole days each hold for their interval")
    first = hours.min() if origin is None else _hour_of_day(origin)
    return _ending(hours, origin) if np.isclose(first, step) else Periods(hours, hours + step, origin)


def _are_times(column: Sequence[Any]) -> bool:
    return bool(column) and all(map(cells.is_time, column[:LOOKED_AT]))


def _is_figure_or_time(cell: Any) -> bool:
    return cells.is_number(cell) or cells.is_time(cell) or cells.as_name(cell)[:1].isdigit()


def _is_clock(words: set[str], column: Sequence[Any]) -> bool:
    """Say if a column beside one of dates has their times of day."""
    return not any(map(clock.is_stamp, column[:1])) and (bool(words & CLOCKS) or _are_times(column))


def _cells_under(positions: list[int], body: Rows) -> Rows:
    return [(number, [cell_at(row, at) for at in positions]) for number, row in body]


def _ranges_split(rows: Rows) -> tuple[Rows, Rows | None]:
    """Return the starts and the ends in cells such as "06:00-07:00", or else the rows and None."""
    firsts, lasts = [], []
    for number, row in rows:
        matches = (form.fullmatch(cells.as_name(row[-1])) for form in _RANGES)
        if not (match := next(filter(None, matches), None)):
            return rows, None
        firsts.append((number, [*row[:-1], match[1]]))
        lasts.append((number, [match[2]]))
    return firsts, lasts


def _stated_ends(times: clock.Times, headings: list[str], firsts: Rows, lasts: Rows, grid: Grid) -> Hours:
    """An end such as 06:59 is 07:00, and a last date counts whole unless a row starts with it."""
    lengths = clock.durations(headings, firsts, lasts, grid)
    starts_by_cells = {str(row): hour for (_, row), hour in zip(firsts, times.hours.tolist(), strict=True)}
    next_starts = np.array([starts_by_cells.get(str(row), np.nan) for _, row in lasts])
    if times.are_dates and all(clock.is_date(row) for _, row in lasts) and not (next_starts > times.hours).any():
        lengths = lengths + DAY
    whole = np.ceil(lengths * 12 - SAME_TIME) / 12  # five minutes
    lengths = np.where(whole - lengths <= 1 / 60 + SAME_TIME, whole, lengths)
    for (number, _), length in zip(firsts, lengths.tolist(), strict=True):
        if length < 2 * SHOCK:
            raise InputError(f"row {number} does not end after its start")
    is_clock_change = np.isclose(np.abs(next_starts - times.hours - lengths), 1.0)
    return np.where(is_clock_change, next_starts, times.hours + lengths)


def _widths(hours: Hours, least: float) -> Hours:
    """Return how long each row lasts: until the next, and the last one as long as the shortest or else `least`."""
    order = np.argsort(hours)
    steps = np.diff(hours[order])
    widths = np.empty(len(hours))
    widths[order] = np.append(steps, steps.min() if len(steps) else least)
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
    for at in np.flatnonzero(steps > GAP * usual).tolist():
        assumed("rows seem to be missing, and values are taken as linear across the gap", f"after {ordered[at]:g} h")


def _hour_of_day(origin: str) -> float:
    time = datetime.fromisoformat(origin)
    return time.hour + time.minute / 60


def _later(origin: str | None, hours: float) -> str | None:
    return origin and (datetime.fromisoformat(origin) + timedelta(hours=hours)).isoformat(timespec="seconds")
