"""The time of each row of a table, and the order of the rows."""

import re

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table.cells import CLOCK, DATE, is_blank, is_value, number, tidy
from spaceid_ros.files.sources.table.table import Table
from spaceid_ros.files.sources.table.times import clock_stamps
from spaceid_ros.files.sources.table.units import UNITS, words
from spaceid_ros.settings.log import LogSettings
from spaceid_ros.signals.samples import SECOND

NO_TIME = np.iinfo(np.int64).min
_TIME_WORD = re.compile(r"t|utc|epoch|date|zeit|clock|millis|micros|elapsed|sec(ond)?s?|.*time.*|.*stamp")
_UNIX_TIMES = (1e9, 4e9)  # s, from 2001 to 2096
_LATEST = 7e9  # s, which fits a stamp
# Numbers without a unit are seconds only if they step by this much. Quicker ones are a spreadsheet's days, and slower
# ones are milliseconds far more often than they are telemetry too sparse to fit.
_STEPS = (1.2e-4, 10.0)
_DISORDER = 2 * SECOND  # by which rows may be out of order, as packets are,
_DISORDER_STEPS = 10  # or by this many of their usual steps; a clock that goes back further has been reset


def is_time(table: Table, column: int) -> bool:
    """Return whether a column's header or cells look like a time."""
    named = any(map(_TIME_WORD.fullmatch, words(table.headers[column])))
    return named or _has_clock(table, column)


def _has_clock(table: Table, column: int) -> bool:
    return any(is_value(cell) and (CLOCK.search(cell) or DATE.fullmatch(cell)) for cell in table.examples(column))


def time_column(table: Table, name: str) -> int:
    """Return the column of this name, or else the first. If that is no time, the only one that looks like it."""
    if name:
        return table.find(name, "log.time")
    filled = (column for column in range(len(table.headers)) if table.examples(column))
    first = next(filled, 0)
    if is_time(table, first) or not (others := [each for each in filled if is_time(table, each)]):
        return first
    steps = np.diff([each[0] for cell in table.examples(first) if (each := number(cell, ".") or number(cell, ","))])
    may_be_time = steps.any() and ((steps >= 0).all() or (steps <= 0).all())
    if len(others) == 1 and (not may_be_time or _has_clock(table, others[0])):
        return others[0]
    raise InputError(
        f"{table.where(first)} comes first, but does not look like a time. "
        f"Set 'log.time' to it, or to one of: {', '.join(map(table.label, others))}."
    )


def read_stamps(table: Table, column: int, log: LogSettings) -> np.ndarray:
    """Return each row's time in nanoseconds, or `NO_TIME`. A date and a time of day may be neighbouring columns."""
    texts = table.cells(column)
    for date, clock in ((column, column + 1), (column - 1, column)):
        if date >= 0 and clock < len(table.headers) and _mostly(table, date, DATE) and _mostly(table, clock, CLOCK):
            texts = [f"{a} {b}" for a, b in zip(table.cells(date), table.cells(clock), strict=True)]
            break
    filled = [text for text in texts if not is_blank(text)]
    if 2 * sum(":" in text or bool(DATE.fullmatch(text)) for text in filled) > len(filled):
        read = clock_stamps(texts, log.date_order, table.where(column))
        stamps = np.array([NO_TIME if stamp is None else stamp for stamp in read], np.int64)
        if 2 * np.sum(stamps != NO_TIME) <= len(filled):
            index = next(index for index, text in enumerate(texts) if read[index] is None and not is_blank(text))
            raise InputError(
                f"{table.where(column)}, row {table.rows[index]}: '{texts[index][:40]}' is no time with seconds. "
                "Write it as 2026-03-14 23:52:07.5, or set 'log.time' to another column."
            )
        table.left_out(table.rows[stamps == NO_TIME], "no time")
        return stamps
    table.left_out([row for row, text in zip(table.rows, texts, strict=True) if is_blank(text)], "no time")
    seconds = table.numbers(column, "time", "log.time_unit", log.time_unit, log.decimal)[:, 0]
    if not log.time_unit and not table.unit(column, "time"):
        seconds = seconds * _unstated_unit(table, column, seconds[np.isfinite(seconds)])
    usable = abs(seconds) < _LATEST
    if not usable.any():
        raise InputError(f"{table.where(column)} holds times of over 200 years. Check 'log.time' and 'log.time_unit'.")
    table.left_out(table.rows[abs(seconds) >= _LATEST], "a time of over 200 years")
    microseconds = np.round(np.where(usable, seconds, 0) * 1e6)  # a float holds no more of a Unix time
    return np.where(usable, microseconds.astype(np.int64) * 1000, NO_TIME)


def in_order(table: Table, stamps: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return these indices of rows in order of time, without those whose time is missing, or alone and far off."""
    indices = indices[stamps[indices] != NO_TIME]
    steps = np.diff(stamps[indices])
    if np.sum(steps < 0) > np.sum(steps > 0):  # the newest row is first
        indices = indices[::-1]
    times = stamps[indices]
    if len(times) > 3 and steps.any():
        leeway = max(_DISORDER, _DISORDER_STEPS * np.median(abs(steps[steps != 0])))
        middle = np.sort([times[:-2], times[1:-1], times[2:]], axis=0)[1]
        astray = abs(times[1:-1] - middle) > leeway
        inner = times[1:-1][~astray]
        reach = max(leeway, np.ptp(inner)) if len(inner) else np.inf
        astray = np.r_[abs(times[0] - middle[0]) > reach, astray, abs(times[-1] - middle[-1]) > reach]
        astray[1:-1] &= abs(times[2:] - times[:-2]) < abs(times[1:-1] - middle)  # its neighbours agree
        table.left_out(np.sort(table.rows[indices[astray]]), "a time far from that of the rows around it")
        indices, times = indices[~astray], times[~astray]
        if len(back := np.flatnonzero(np.diff(times) < -leeway)):
            raise InputError(
                f"'{table.name}', row {table.rows[indices[back[0] + 1]]}: the time goes back by "
                f"{(times[back[0]] - times[back[0] + 1]) / SECOND:.4g} s. Split the file there, or check 'log.time'."
            )
    return indices[np.argsort(times, kind="stable")]


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    examples = table.examples(column)
    return 2 * sum(bool(pattern.fullmatch(re.sub(" ?[AP]M$", "", tidy(cell)))) for cell in examples) > len(examples)


def _unstated_unit(table: Table, column: int, values: np.ndarray) -> float:
    """Seconds, or the unit in which the numbers are Unix times."""
    usual = np.median(values)
    sizes = (UNITS["time"][name] for name in ("ms", "us", "ns"))
    size = next((each for each in sizes if _UNIX_TIMES[0] < usual * each < _UNIX_TIMES[1]), 1.0)
    steps = np.diff(np.unique(values))
    if len(steps) and not _STEPS[0] < np.median(steps) * size < _STEPS[1]:
        raise InputError(
            f"{table.where(column)} has no unit, and its steps of {np.median(steps):.3g} are unlikely to be seconds. "
            "Set 'log.time_unit' to s, ms, us, ns or d, or 'log.time' to another column."
        )
    return size
