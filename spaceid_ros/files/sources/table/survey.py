"""What `spaceid check` shows of tables: their columns, and each device's rows."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.devices.base.survey import Survey
from spaceid_ros.files.sources.table.reader import Tables

_SHOWN = 28  # characters of a cell, which hold a date and its time


class Listed(NamedTuple):
    """One column. `name` is what the settings call it."""

    table: str
    name: str
    unit: str
    first: str
    used_as: str


def list_columns(tables: Tables) -> list[Listed]:
    """Return every column that has a value, of every table."""
    roles = dict.fromkeys(tables.clocks.items(), "time")
    roles |= {(each.table, column): each.device.section for each in tables.streams for column in each.columns}
    listed = []
    for table in tables.folder.tables():
        for column in range(len(table.headers)):
            if examples := table.examples(column):
                role = roles.get((table, column), "")
                unit = table.unit(column, "time" if role == "time" else "")
                listed.append(Listed(table.name, table.label(column), unit, examples[0][:_SHOWN], role))
    return listed


def stream_surveys(tables: Tables) -> dict[str, Survey]:
    """Return a survey of each device's rows, as of a topic, by source."""
    surveys = {}
    for device, _, _, stamps, values in tables.streams:
        whole: Any = device.from_row(0, np.ones(values.shape[1]).tolist())
        names = set(getattr(whole, "names", ()))
        positioned = names if getattr(whole, "position", ()) else set()
        times = array("q", stamps.tolist())
        kind = type(whole).__name__.removesuffix("Sample")
        surveys[device.section] = Survey(device.topic, kind, times, times, names=names, positioned=positioned)
    return surveys
