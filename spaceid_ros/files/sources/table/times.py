"""Dates and times of day, in ISO or a local spelling, as nanoseconds since 1970."""

import re
from collections.abc import Iterable
from datetime import date, datetime

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table.cells import CLOCK, tidy
from spaceid_ros.signals.samples import SECOND

_HOUR = 3600 * SECOND
_DAY = 24 * _HOUR
_EPOCH = date(1970, 1, 1)
_YEARS = range(1970, 2200)  # whose stamps are not negative, and fit 64 bits
_ORDERS = {"day_first": "%d %m %Y", "month_first": "%m %d %Y", "year_first": "%Y %m %d"}
_IN_NUMBERS = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})")
_DAY_OF_YEAR = re.compile(r"(\d{4})[-/:. ](\d{3})")
_ENDING = re.compile(r" ?(?:([AP])\.?M\.?)? ?([A-Z]{1,5})? ?(?:([-+])(\d\d?):?(\d\d)?)?( \d{4})?", re.I)


def clock_stamps(cells: list[str], order: str, where: str) -> list[int | None]:
    """Return the stamp of each cell, or None where it holds no time. A time without an offset is taken as UTC.

    `order` says how dates are written, if it is known, and `where` begins each error.
    """
    split = [_split(tidy(cell)) for cell in cells]
    parts = [each for each in split if each]
    if len(zones := {zone for _, _, _, zone in parts} - {""}) > 1:
        raise InputError(f"{where} changes between the zones {' and '.join(sorted(zones))}. Save it in UTC.")
    texts = dict.fromkeys(text for text, _, _, _ in parts if text)
    if texts:
        days = _days(texts, order, where)
        return [days[each[0]] * _DAY + each[1] if each and each[0] in days else None for each in split]
    stamps: list[int | None] = []
    latest = None
    for each in split:  # without a date, each time is the nearest to the one before, so midnight may pass
        if each:
            _, time, period, _ = each
            latest = time + period * (1 if latest is None else round((latest - time) / period))
        stamps.append(latest if each else None)
    return stamps


def _split(cell: str) -> tuple[str, int, int, str] | None:
    """A cell's date as text, its time in that day, the period after which such times repeat, and its zone's name."""
    day_of_year = _DAY_OF_YEAR.match(cell)
    clock = CLOCK.search(cell, day_of_year.end() if day_of_year else 0)
    if not clock or not (clock[3] or clock[4]) or not (ending := _ENDING.fullmatch(cell, clock.end())):
        return None
    half, zone, sign, offset_hours, offset_minutes, year = ending.groups("")
    hours, minutes, seconds = map(int, clock.group(1, 2, 3) if clock[3] else ("0", *clock.group(1, 2)))
    if hours > 24 or minutes > 59 or seconds > 60:
        return None
    if half:
        hours = hours % 12 + 12 * (half in "Pp")
    if sign:
        minutes -= int(sign + "1") * (60 * int(offset_hours) + int(offset_minutes or 0))
    time = ((hours * 60 + minutes) * 60 + seconds) * SECOND + int((clock[4] or "").ljust(9, "0")[:9])
    return cell[: clock.start()].rstrip(" T_,:-") + year, time, _DAY if clock[3] else _HOUR, "" if sign else zone


def _days(texts: Iterable[str], order: str, where: str) -> dict[str, int]:
    """The days since 1970, in the order of day and month that reads the most dates, and then spans the least time."""
    readings = {
        each: {text: (day - _EPOCH).days for text in texts if (day := _date(text, each, stated=bool(order)))}
        for each in ([order] if order else _ORDERS)
    }

    def merit(days: dict[str, int]) -> tuple[int, int]:
        return len(days), min(days.values(), default=0) - max(days.values(), default=0)

    best = max(readings.values(), key=merit)
    other = readings.get("month_first", best)
    if other != best and merit(other) == merit(best):
        example = next(text for text in best if best[text] != other.get(text))
        raise InputError(
            f"{where} has the date '{example}', and no later day that shows which number is the month. "
            "Set 'log.date_order' to day_first or month_first."
        )
    return best


def _date(text: str, order: str, stated: bool) -> date | None:
    try:
        if match := _DAY_OF_YEAR.fullmatch(text):
            day = datetime.strptime(f"{match[1]} {match[2]}", "%Y %j")
        elif match := _IN_NUMBERS.fullmatch(text):
            if len(match[1]) == 4:
                order = "year_first"
            elif match[2] == "." and order == "month_first" and not stated:  # no country writes that with points
                return None
            pattern = _ORDERS[order] if 4 in (len(match[1]), len(match[4])) else _ORDERS[order].replace("Y", "y")
            day = datetime.strptime(" ".join(match.group(1, 3, 4)), pattern)
        else:
            from dateutil.parser import parse

            day = parse(text, default=datetime(_YEARS[0], 1, 1))
    except (ValueError, OverflowError):
        return None
    return day.date() if day.year in _YEARS else None
