"""A recording's tables as the samples of its devices."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spaceid_ros.devices.base.columns import Columns
from spaceid_ros.devices.base.device import Device
from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table.folder import Folder
from spaceid_ros.files.sources.table.stamps import in_order, read_stamps, time_column
from spaceid_ros.files.sources.table.table import Table
from spaceid_ros.files.sources.table.units import quantities_of
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings
from spaceid_ros.signals.samples import SECOND, Sample


class Stream(NamedTuple):
    """One device's rows, in order of time and in SI units."""

    device: Device
    table: Table
    columns: list[int]
    stamps: Array
    values: Array


class Tables:
    """The tables of one recording, which share a clock. `start` and `end` are in nanoseconds, once `read` has run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.folder = Folder(path, self._warn)
        self.streams: list[Stream] = []
        self.clocks: dict[Table, int] = {}  # the column of each table's time
        self.start = self.end = 0

    def read(self, settings: Settings) -> None:
        """Read the columns that the settings name."""
        for device in settings.devices:
            if device.columns and not device.topic:
                raise InputError(f"'{device.section}.columns' needs '{device.section}.topic', the name of its table.")
            for source in device.topics.keys() - {device.section}:
                raise InputError(f"'{device.section}.{device.inputs()[source].key}' is not read from tables.")
        settings.require_a_sensor()
        log = settings.log
        stamps: dict[Table, Array] = {}
        for device in (each for each in settings.devices if each.topic):
            table = self.folder.find(device.topic, f"{device.section}.topic")
            if table not in stamps:
                self.clocks[table] = time_column(table, log.time)
                stamps[table] = read_stamps(table, self.clocks[table], log)
            self.streams.append(_stream(device, table, stamps[table], log.decimal))
        self.start = min(int(each.stamps[0]) for each in self.streams)
        self.end = max(int(each.stamps[-1]) for each in self.streams)
        late = max(self.streams, key=lambda each: each.stamps[0])
        early = min((each for each in self.streams if not each.device.holds), key=lambda each: each.stamps[-1])
        if (apart := (late.stamps[0] - early.stamps[-1]) / SECOND) > 0:
            raise InputError(
                f"'{late.device.section}' in '{late.table.name}' begins {apart:.4g} s after '{early.device.section}' "
                f"in '{early.table.name}' ends. The tables of one recording must share a clock."
            )

    def samples(self, settings: Settings, warn: Callable[[str], None]) -> Iterator[tuple[int, Sample]]:
        """Yield (time, sample) in order of time, as a bag does. `warn` hears the warnings."""
        for text in self.warnings:
            warn(text)
        owners = np.concatenate([np.full(len(each.stamps), index) for index, each in enumerate(self.streams)])
        order = np.argsort(np.concatenate([each.stamps for each in self.streams]), kind="stable")
        rows = [zip(map(int, each.stamps), each.values, strict=True) for each in self.streams]
        for owner in owners[order].tolist():
            stamp, values = next(rows[owner])
            yield stamp, self.streams[owner].device.from_row(stamp, values.tolist())

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def _stream(device: Device, table: Table, stamps: Array, decimal: str) -> Stream:
    sets = device.table_columns()
    possible = {name for each in sets for quantity in each.quantities for name in _choices(quantity, each)}
    for unit in device.column_units:
        if not possible.intersection(quantities_of(unit)):
            wanted = " or ".join(sorted(possible))
            raise InputError(f"'{unit}' in '{device.section}.column_units' is no known unit of {wanted}.")
    columns: list[int] = []
    parts = []
    for each in sets:
        setting = f"{device.section}.{each.key}"
        names = getattr(device, each.key)
        count = len(each.quantities) // len(names)
        if len(set(each.quantities)) > 1 and count > 1:
            raise InputError(f"'{setting}' needs a column for each value, since they have different units.")
        for name, quantity in zip(names, each.quantities, strict=False):
            if (column := table.find(name, setting)) in columns:
                raise InputError(f"{table.where(column)} is named twice in '{setting}'.")
            columns.append(column)
            quantity, unit = _quantity_and_unit(device, each, _choices(quantity, each), table, column)
            parts.append(table.numbers(column, quantity, f"{device.section}.column_units", unit, decimal, count))
    values = np.hstack(parts)
    filled = np.isfinite(values)
    usable = filled.any(axis=1) if device.takes_part_rows else filled.all(axis=1)
    table.left_out(table.rows[filled.any(axis=1) & ~usable], f"some columns of '{device.section}' have no number")
    rows = in_order(table, stamps, np.flatnonzero(usable))
    if not len(rows):
        raise InputError(f"No row of '{table.name}' has a time and a number in every column of '{device.section}'.")
    own = stamps[rows[filled[rows, 0]]]
    if 2 * len(np.unique(own)) < len(own):
        raise InputError(
            f"'{table.name}' has {len(own)} rows of '{device.section}' but only {len(np.unique(own))} different times. "
            "Save the time with more digits, or set 'log.time' to a finer column."
        )
    return Stream(device, table, columns, stamps[rows], values[rows])


def _choices(quantity: str, columns: Columns) -> list[str]:
    return quantity.split(" or ") + ["ratio"] * columns.is_scaled


def _quantity_and_unit(
    device: Device, columns: Columns, choices: list[str], table: Table, column: int
) -> tuple[str, str]:
    """The quantity that a column holds, and the unit that the settings state for it, if any."""
    own = next((each for each in choices if each in quantities_of(table.unit(column, each))), "")
    stated = [(each, unit) for each in choices for unit in device.column_units if each in quantities_of(unit)]
    if len(stated) > 1:
        raise InputError(f"'{device.section}.column_units' has two units for {table.where(column)}.")
    quantity, unit = stated[0] if stated else (own or choices[0], "")
    if columns.is_scaled and quantity != "ratio" and (own or unit):
        table.warn(f"{table.where(column)} has a unit of {quantity}, and '{device.section}.scale' multiplies it too.")
    return quantity, unit
