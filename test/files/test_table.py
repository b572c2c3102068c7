"""Tables as people save them give the same numbers, or an error that names the cause."""

import math
import zipfile
from datetime import datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.table import folder
from spaceid_ros.files.sources.table.folder import Folder
from spaceid_ros.files.sources.table.stamps import in_order, read_stamps, time_column
from spaceid_ros.settings.log import LogSettings
from spaceid_ros.signals.samples import SECOND

RATES = [1.25, -2.75, 1003.25, 0.25, -5.25, 6.75]  # deg/s
ROWS = [[f"{index / 2}", f"{rate}", "7.25"] for index, rate in enumerate(RATES)]
HEADER = ["time", "rate [deg/s]", "other"]
MIDNIGHT = datetime(2026, 3, 5, tzinfo=timezone.utc)
TIMES = [MIDNIGHT + timedelta(seconds=index / 2 - 1) for index in range(6)]


def text(rows=(HEADER, *ROWS), separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def opened(path, content=None):
    if content is not None:
        path = path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    warnings = []
    return Folder(path, warnings.append).find("any", "imu.topic"), warnings


def read(path, content=None, column="rate", time="", time_unit="", date_order="", **options):
    """The seconds and the rates in deg/s, in order, and the warnings."""
    table, warnings = opened(path, content)
    stamps = read_stamps(table, time_column(table, time), LogSettings(time, time_unit, date_order))
    rates = table.numbers(table.find(column, "imu.columns"), "angular rate", "imu.unit", **options)[:, 0]
    order = in_order(table, stamps, np.flatnonzero(np.isfinite(rates)))
    return (stamps[order] / SECOND).tolist(), np.degrees(rates[order]).round(9).tolist(), warnings


def with_times(times, name="time"):
    return text([[name, *HEADER[1:]], *([time, *row[1:]] for time, row in zip(times, ROWS, strict=True))], ";")


def with_rates(rates, name=HEADER[1]):
    return text([["t", name], *([row[0], rate] for rate, row in zip(rates, ROWS, strict=True))], ";")


SAME = {
    "semicolons and decimal commas": text(separator=";").replace(".", ","),
    "tabs": text(separator="\t"),
    "bars": text(separator=" | "),
    "runs of spaces": text(separator="   "),
    "spaces and decimal commas": text(separator=" ").replace(".", ","),
    "quoted decimal commas": text([[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)]).replace(".", ","),
    "old Mac lines": text(end="\r"),
    "no last line end": text()[:-1],
    "a mark of UTF-8": text().encode("utf-8-sig"),
    "UTF-16": text(separator="\t", end="\r\n").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-le"),
    "Windows-1252": text().replace("deg", "°").encode("cp1252"),
    "a title and details": "Run 7, pass 2,\n,,\nStart,2026-01-01,10:00:00\nRate,100,\n" + text(),
    "comments": "# one, two, three\n" + text([HEADER, *ROWS[:2], ["# paused"], *ROWS[2:]]),
    "a header in a comment": "# run 7\n# " + text(separator=" "),
    "Excel's hint": "sep=;\n" + text(separator=";"),
    "empty rows and columns": text([["", *row, ""] for row in (HEADER, [], *ROWS, ["", "", ""])]),
    "a row of units": text([["time", "rate", "other"], ["s", "deg/s", "counts"], *ROWS]),
    "a sparse row of units": text([["time", "rate", "other"], ["", "(deg/s)", ""], *ROWS]),
    "the unit in a row of groups": text([["", "Gyro [deg/s]", ""], ["time", "rate", "other"], *ROWS]),
    "a header over two lines": text([["time", '"rate\n[deg/s]"', "other"], *ROWS]),
    "the time in the last column": text([row[::-1] for row in (HEADER, *ROWS)]),
    "a stray zero byte": text().replace("7.25", "7\0", 1),
    "newest first": text([HEADER, *ROWS[::-1]]),
    "two rows swapped": text([HEADER, ROWS[0], ROWS[2], ROWS[1], *ROWS[3:]]),
    "sparse cells": text([HEADER, *(each for t, rate, other in ROWS for each in ([t, "", other], [t, rate, ""]))]),
    "an unquoted list": text([HEADER, *([t, rate, "[1, 0, 1]"] for t, rate, _ in ROWS)]),
    "units in cells": with_rates([f"{rate} °/s" for rate in RATES], "rate"),
    "a unit for each cell": with_rates(["1250 mdeg/s", *(f"{rate}deg/s" for rate in RATES[1:])], "rate"),
    "thousands": with_rates([f"{rate:,}" for rate in RATES]),
    "German thousands": with_rates([f"{rate:,}".translate({44: 46, 46: 44}) for rate in RATES]),
    "a typographic minus": text().replace("-", "−"),
    "exponents": with_rates([f"{rate:E}".replace(".", ",") for rate in RATES]),
    "milliseconds": with_times([str(500 * index) for index in range(6)], "TimeMS"),
    "microseconds": with_times([str(500_000 * index) for index in range(6)], "t (µs)"),
    **{
        name: text().replace("rate [deg/s]", name)
        for name in ("RATE (°/sec)", "rate_dps", "rate_deg_s", "rateDegPerSec", "Rate [degrees s^-1]", "dps_rate")
    },
}


@pytest.mark.parametrize("form", SAME)
def test_every_usual_form_gives_the_same_numbers(tmp_path, form):
    assert read(tmp_path, SAME[form]) == ([0, 0.5, 1, 1.5, 2, 2.5], RATES, [])


def test_a_table_without_a_header_has_numbered_columns_in_si_unless_a_unit_is_stated(tmp_path):
    assert read(tmp_path, text(ROWS), "2")[1] == pytest.approx(np.degrees(RATES))
    assert read(tmp_path, "Run 7\n" + text(ROWS), "2", unit="deg/s")[1] == RATES
    assert read(tmp_path, text(), unit="rpm")[1] == [6 * rate for rate in RATES]


def test_another_script_is_recognised_in_its_own_code_page(tmp_path):
    names = ["время полёта", "угловая скорость спутника [deg/s]", "температура маховика"]
    assert read(tmp_path, text([names, *ROWS]).encode("cp1251"), "угловая скорость спутника")[1] == RATES


@pytest.mark.parametrize(
    "spell",
    [
        lambda t: t.isoformat(),
        lambda t: t.astimezone(timezone(timedelta(hours=-5.5))).isoformat(),
        lambda t: f"{t:%Y-%m-%d %H:%M:%S.%f}Z",
        lambda t: f"{t:%d.%m.%Y %H:%M:%S,%f}",
        lambda t: f"{t:%d/%m/%Y %H:%M:%S.%f}",  # the later day shows which number is the month
        lambda t: f"{t:%m/%d/%y %I:%M:%S.%f %p}",
        lambda t: f"{t:%d %b %Y %H:%M:%S.%f} UTC",
        lambda t: f"{t:%Y:%j:%H:%M:%S.%f}",
        lambda t: f"{t.timestamp()}",
        lambda t: f"{t.timestamp() * 1e3:.0f}",
        lambda t: f"{t.timestamp() * 1e9:.0f}",
    ],
)
def test_dates_and_unix_times_give_the_same_instants_across_midnight(tmp_path, spell):
    assert read(tmp_path, with_times(map(spell, TIMES))) == ([t.timestamp() for t in TIMES], RATES, [])


@pytest.mark.parametrize("pattern", ["%H:%M:%S.%f", "%M:%S.%f"])
def test_times_without_a_date_go_on_past_midnight(tmp_path, pattern):
    times, rates, _ = read(tmp_path, with_times(t.strftime(pattern) for t in TIMES))
    assert np.diff(times).tolist() == [0.5] * 5 and rates == RATES


@pytest.mark.parametrize(("separator", "names"), [(";", ["date", "time"]), (" ", ["date", "time"]), (" ", ["time"])])
def test_a_date_and_its_time_may_be_two_cells(tmp_path, separator, names):
    rows = [[f"{t:%Y-%m-%d}", f"{t:%H:%M:%S.%f}", *row[1:]] for t, row in zip(TIMES, ROWS, strict=True)]
    assert read(tmp_path, text([names + HEADER[1:], *rows], separator))[:2] == ([t.timestamp() for t in TIMES], RATES)


ONE_DAY = with_times(f"03/04/2026 10:00:0{second}" for second in range(6))
THREE_DIGITS = "t;rate [deg/s]\n" + "".join(f"{second};1,25{second}\n" for second in range(6))
COUNTER = text([["step", *HEADER], *([str(index), *row] for index, row in enumerate(ROWS))])
REFUSED = {
    r"column 'time' has the date '03/04/2026'.*'log.date_order'": ONE_DAY,
    r"row 2: the ',' in '1,250'.*'log.decimal'": THREE_DIGITS,
    r"row 3: the ',' in '-2,75'": with_rates(["1.25", "-2,75", "1", "2", "3", "4"]),
    r"column 'step' comes first.*'log.time'.*: time": COUNTER,
    r"steps of 50 .*'log.time_unit'": with_times(str(50 * index) for index in range(6)),
    r"steps of 1.16e-05 ": with_times(str(46000 + index / 86400) for index in range(6)),
    r"row 2: '14.03.2026 23:52' is no time with seconds": with_times(["14.03.2026 23:52"] * 6),
    r"zones CEST and CET": with_times(f"2026-10-25 02:59:5{i} {'CET' if i > 2 else 'CEST'}" for i in range(6)),
    r"row 8: the time goes back by 102.5 s": text([HEADER, *([f"10{t}", *rest] for t, *rest in ROWS), *ROWS]),
    r"columns 2 \('rate \[deg/s\]'\) and 3 \('Rate \[rpm\]'\).*'imu.columns'": text().replace("other", "Rate [rpm]"),
    r"Unknown column of 'log.csv' in 'imu.columns': 'rate'": text().replace("rate", "spin"),
    r"is in 'counts'.*'imu.unit'": text().replace("deg/s", "counts"),
    r"is in 'RPM/s'": with_rates([f"{rate} RPM/s" for rate in RATES], "rate"),
    r"is in 'deg'": text().replace("rate [deg/s]", "rate_deg"),
    r"does not hold numbers: row 2 has 'high'": text([HEADER, *([t, "high", other] for t, _, other in ROWS)]),
    r"has 3 names, but its rows have 6 cells": text().replace(".", ","),
    r"has 4 names, but its rows have 3 cells": text([["time", "x rate", "other"], *ROWS], " "),
    r"row 8: another header": text([HEADER, *ROWS, HEADER[::-1], *ROWS]),
    r"row 3: a quotation mark": text([HEADER, ROWS[0], ["0.2", '"1', "2"], *ROWS[1:]]),
    r"has 3 names, but its rows have 4": "time,rate,other\n0,1,2,3\n1,2,3,4\n2,3\n# end\n# end",
    r"no row with a cell for each of its 3": "0,1,2\ntime,rate,other\n",
    r"no rows with a time and a number": text([HEADER]),
    r"not a bag, a text table or": bytes(range(1, 256)) + b"\0\1",
    r"damaged, or is no .xlsx": b"PK\3\4 and no more",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_ambiguous_or_unreadable_is_refused_with_its_place_and_cure(tmp_path, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, REFUSED[message])
    assert "log.csv" in str(error.value)


def test_the_settings_that_the_errors_name_mend_them(tmp_path):
    for order, month, day in (("day_first", 4, 3), ("month_first", 3, 4)):
        first = datetime(2026, month, day, 10, tzinfo=timezone.utc)
        assert read(tmp_path, ONE_DAY, date_order=order)[0][0] == first.timestamp()
    assert read(tmp_path, THREE_DIGITS, decimal="comma")[1][0] == 1.25
    assert read(tmp_path, THREE_DIGITS, decimal="point")[1][0] == 1250
    assert read(tmp_path, COUNTER, time="time")[0][1] == 0.5
    assert read(tmp_path, with_times(str(50 * index) for index in range(6)), time_unit="ms")[0][1] == 0.05


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("1.2,#DIV/0!,7", "has no number, but '#DIV/0!'"),
        ("1.2,22_7,7", "has no number, but '22_7'"),
        ("1.2,inf,7", "has no number"),
        ("1.2,7", "not of 3 cells"),
        ("1.2,1,7,7", "not of 3 cells"),
        (",1,7", "no time"),
        ("Total,1,7", "has no number, but 'Total'"),
        ("9000,1,7", "a time far from"),
    ],
)
def test_a_bad_row_is_left_out_and_named(tmp_path, row, why):
    _, rates, (warning,) = read(tmp_path, text([HEADER, *ROWS[:3], [row], *ROWS[3:]]))
    assert rates == RATES and "'log.csv': row 5 is left out" in warning and why in warning


def test_a_file_cut_at_any_byte_of_its_last_line_gives_no_wrong_number(tmp_path):
    data = with_rates([f"{rate:.2f} °/s" for rate in RATES], "rate").encode()
    for cut in range(2, len("2.5;6.75 °/s\n".encode())):
        _, rates, warnings = read(tmp_path, data[:-cut])
        assert rates == RATES[:-1] and "row 7 is left out" in warnings[0]


@pytest.mark.parametrize("cell", ["[1, 0, 0.5]", "[1. 0. 0.5]", "1,0,0.5", "(1;0;0,5)", "[True, False, 0.5]"])
def test_a_cell_may_hold_a_list(tmp_path, cell):
    table, warnings = opened(tmp_path, f'time,x,valves\n0,1,"{cell}"\n1,1,"{cell}"\n2,1,"[1, 0]"\n3,1,\n')
    values = table.numbers(2, "force", "thrusters.unit", count=3)
    assert values[:2].tolist() == [[1, 0, 0.5]] * 2 and np.isnan(values[2:]).all()
    assert warnings == ["'log.csv': row 4 is left out: 'valves' has no list of 3."]
    with pytest.raises(InputError, match="must hold lists of 8, but row 2 has 3"):
        table.numbers(2, "force", "thrusters.unit", count=8)


def test_names_that_repeat_take_their_group(tmp_path):
    table, _ = opened(tmp_path, ",Gyro [deg/s],,Wheel [rpm],\nt,X,Y,X,Y\n0,1,2,3,4\n1,1,2,3,4\n")
    assert table.numbers(table.find("Wheel Y", ""), "angular rate", "")[0, 0] == pytest.approx(4 * math.tau / 60)


def test_a_workbook_is_read_beside_its_notes_and_below_its_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes of pass", 212])
    sheet = book.create_sheet("adcs")
    for row in (["Pass 212"], [], HEADER, *([t.replace(tzinfo=None), r] for t, r in zip(TIMES, RATES, strict=True))):
        sheet.append(row)
    book.save(tmp_path / "pass.xlsx")
    assert read(tmp_path / "pass.xlsx") == ([t.timestamp() for t in TIMES], RATES, [])


def test_a_topic_is_the_start_of_one_name_in_a_folder(tmp_path):
    for name in ("RW Speeds-data-1.csv", "RW CMDs-data-1.csv", "imu.txt", "imu2.txt", "._imu.txt"):
        (tmp_path / name).write_text(text())
    (tmp_path / "README.txt").write_text("Recorded on the third day.")
    tables = Folder(tmp_path, print)
    assert [tables.topic(table) for table in tables.tables()] == ["RW CMDs", "RW Speeds", "imu", "imu2"]
    assert tables.find("rw speeds", "").name == "RW Speeds-data-1.csv" and tables.find("/imu", "").name == "imu.txt"
    with pytest.raises(InputError, match=r"'RW' matches the tables 'RW CMDs.*'joints.topic'"):
        tables.find("RW", "joints.topic")
    with pytest.raises(InputError, match=r"Unknown table in 'imu.topic': 'gyro'.*imu2.txt"):
        tables.find("gyro", "imu.topic")


def test_a_file_over_the_limit_is_refused_and_a_workbook_counts_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit of 1,000"):
        read(tmp_path, text() + "\n" * 1000)
    with zipfile.ZipFile(tmp_path / "small.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2000)
    with pytest.raises(InputError, match="holds 2,000 bytes"):
        read(tmp_path / "small.xlsx")
