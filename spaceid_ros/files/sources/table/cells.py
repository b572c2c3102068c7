"""What a cell's text holds: a number with perhaps a unit, a list of numbers, a time, or nothing."""

import re
import unicodedata
from collections.abc import Iterable

NUMBER = re.compile(
    r"(?P<digits>[-+]?(?:\d{1,3}(?:[ '’]\d{3})+|\d|(?=[.,]\d))[\d.,]*)(?P<exponent>[eE][-+]?\d+)?"
    r" ?(?P<unit>(?![eE]$)(?:[^\W\d_]|[°%])(?:[^\W\d_]|[ °/·⋅*.]|\^?-?[12](?!\d))*)?"
)
CLOCK = re.compile(r"(?<![\d+])(\d{1,2}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?(?![\d:])")
DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d{4}-\d{3}|\d{1,2} [A-Za-z]{3,9} \d{4}")
SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
BLANKS = frozenset(("", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "undefined"))
_TIME = re.compile(rf"(?:[\w ,./-]{{5,30}}[ T_:-])?{CLOCK.pattern} ?[A-Za-z ]{{0,8}}(?:[-+][\d:]{{2,5}})?")
_LIST = re.compile(r"[\[({][-+\w\s.,;]*\d[-+\w\s.,;]*[\])}]")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}


def tidy(cell: str) -> str:
    """Return a cell with plain digits, signs and spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°")).replace("−", "-").replace("–", "-")
    return cell.strip()


def is_value(cell: str) -> bool:
    """Return whether a cell holds data, and so is no name."""
    cell = tidy(cell)
    if _LIST.fullmatch(cell):
        return bool(NUMBER.fullmatch(items(cell)[0]))
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or _TIME.fullmatch(cell)) or cell.lower() in SWITCHES


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or says that it has no value."""
    return cell.strip().lower() in BLANKS


def items(cell: str) -> list[str]:
    """Return the items of a list in one cell. Beside semicolons, a comma is a decimal one."""
    inner = tidy(cell).strip("[](){} ")
    separator = next((each for each in (";", "|", ", ") if each in inner), None if " " in inner else ",")
    return [item.strip() for item in inner.split(separator)]


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """Return the marks that these cells prove to be decimal, and those that may as well group thousands."""
    proven: set[str] = set()
    doubtful: set[str] = set()
    for match in filter(None, map(NUMBER.fullmatch, map(tidy, cells))):
        digits = match["digits"]
        mark = max(".,", key=digits.rfind)
        if digits.count(mark) == 1:
            (doubtful if _GROUPED[mark].fullmatch(digits) and not match["exponent"] else proven).add(mark)
    return proven, doubtful


def number(cell: str, decimal: str) -> tuple[float, str] | None:
    """Return a cell's number and the unit beside it, or None if it holds no number with this decimal mark."""
    cell = tidy(cell)
    if not (match := NUMBER.fullmatch(cell)):
        return (SWITCHES[cell.lower()], "") if cell.lower() in SWITCHES else None
    whole, _, fraction = match["digits"].partition(decimal)
    grouping = "," if decimal == "." else "."
    if grouping in whole and not _GROUPED[grouping].fullmatch(whole):
        return None
    try:
        return float(re.sub(r"[.,'’ ]", "", whole) + "." + fraction + (match["exponent"] or "")), match["unit"] or ""
    except ValueError:
        return None
