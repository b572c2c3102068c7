"""Settings guessed from the names, units and values of a recording's columns."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from spaceid_ros.devices.base.columns import Column, ColumnSearch
from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table import cells
from spaceid_ros.files.sources.table.folder import Folder
from spaceid_ros.files.sources.table.stamps import NO_TIME, is_time, read_stamps, time_column
from spaceid_ros.files.sources.table.table import Table
from spaceid_ros.files.sources.table.units import quantities_of, split_header, unit_in_name, words
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings


def propose_columns(robot: Robot, folder: Folder, given: Settings) -> tuple[dict[str, Any], list[str]]:
    """Return the nested settings that name the tables and their columns, and the guesses among them."""
    tables = folder.tables()
    clocks = {table: _clock(table, given.log.time) for table in tables}
    search = ColumnSearch(robot, (c for table in tables for c in _columns(folder, table, clocks[table][0], given)))
    tree = {device.section: found for device in given.devices if (found := device.propose_columns(search))}
    topics = {each["topic"] for each in tree.values() if "topic" in each}
    for table in (table for table in tables if folder.topic(table) in topics):
        column, doubt = clocks[table]
        if doubt:
            tree["log"] = {"time": table.label(column)}
            search.doubts.append(doubt)
    return search.general | tree, search.doubts


def _clock(table: Table, name: str) -> tuple[int, str]:
    """The column of the time, and a doubt if that is a guess: of those named like one, the first that moves on."""
    try:
        return time_column(table, name), ""
    except InputError:
        timely = [column for column in range(len(table.headers)) if is_time(table, column)]
    moving = [column for column in timely if len(set(table.examples(column))) == len(table.examples(column)) > 1]
    column = next(iter(moving or timely), 0)
    others = ", ".join(f"'{table.label(each)}'" for each in moving[1:])
    return column, f"{table.where(column)} is taken to be the time." + f" Others are {others}." * bool(others)


def _columns(folder: Folder, table: Table, clock: int, given: Settings) -> Iterator[Column]:
    stamps = cache(partial(read_stamps, table, clock, given.log))

    def read(column: int, quantity: str, width: int) -> tuple[Array, Array]:
        values = table.numbers(column, quantity, "column_units", decimal=given.log.decimal, count=width)
        return stamps(), np.where((stamps() == NO_TIME)[:, None], np.nan, values)

    topic = folder.topic(table)
    for column, header in enumerate(table.headers):
        examples = list(filter(cells.is_value, table.examples(column)))
        if column == clock or not examples:
            continue
        width = (
            1 if any(cells.NUMBER.fullmatch(cells.tidy(each)) for each in examples) else len(cells.items(examples[0]))
        )
        unit = table.unit(column)
        quantities = tuple(quantities_of(unit))
        name = split_header(header)[0]
        reader = cache(partial(read, column, next(iter(quantities), "ratio"), width))
        yield Column(topic, table.label(column), tuple(words(unit_in_name(name)[0])), unit, quantities, width, reader)
