"""How the times and the numbers of tables are written."""

from dataclasses import dataclass

from spaceid_ros.schema import setting


@dataclass(frozen=True)
class LogSettings:
    """The section `log`. Each is needed only where a table leaves it open, and an error then names it."""

    time: str = setting("", "The column of the time in each [table](tables.md). Default: the first.")
    time_unit: str = setting(
        "",
        "Unit of a time that is a number. Default: the table's, or that of a Unix time, or else seconds.",
        choices=("", "s", "ms", "us", "ns", "min", "h", "d"),
    )
    date_order: str = setting(
        "",
        "How to read a date such as 03/04/26. Default: as the table's other dates show.",
        choices=("", "day_first", "month_first", "year_first"),
    )
    decimal: str = setting(
        "",
        "The decimal mark in a number such as 1,234. Default: as the other numbers show.",
        choices=("", "point", "comma"),
    )
