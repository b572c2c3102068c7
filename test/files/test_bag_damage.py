"""Bags that are cut short, corrupt, or not bags at all."""

import shutil
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest
from bag_making import CONTAINERS, IMU, START, STEP, TEXT, imu, indices, make_bag

from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.settings import parse_settings

COUNT = 1500


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_bag_cut_at_any_byte_gives_what_came_before_the_cut(tmp_path, container):
    path, file = make_bag(tmp_path, map(imu, range(COUNT)), container)
    data, kept = file.read_bytes(), {}
    cuts = {
        *range(0, 120, 7),
        len(data) * 3 // 4,
        len(data) - 1,
        *np.random.default_rng(0).integers(len(data), size=12),
    }
    for cut in sorted(cuts):
        file.write_bytes(data[:cut])
        read = []
        with suppress(InputError), Bag(path) as bag:
            read = indices(bag)
            assert bag.warnings or len(read) == COUNT
            assert bag.topics["/imu"].count == len(read)
        assert read == list(range(len(read)))
        kept[cut] = len(read)
    assert list(kept.values()) == sorted(kept.values())
    assert kept[len(data) * 3 // 4] > COUNT / 3 and kept[len(data) - 1] > COUNT * 0.7


@pytest.mark.parametrize("container", CONTAINERS)
def test_corrupt_bytes_cause_nothing_but_warnings_or_one_clear_error(tmp_path, container):
    path, file = make_bag(tmp_path, map(imu, range(100)), container)
    data, rng, survived = file.read_bytes(), np.random.default_rng(1), 0
    for _ in range(25):
        place = rng.integers(len(data))
        file.write_bytes(data[:place] + rng.bytes(12) + data[place + 12 :])
        with suppress(InputError), Bag(path) as bag:
            survived += bool(list(bag.samples(parse_settings({"imu.topic": "imu"}), print)))
    assert survived


def test_large_messages_are_recovered_from_a_cut_database(tmp_path):
    texts = [chr(65 + index % 26) * (index * 211) for index in range(100)]  # most run over several pages
    entries = [("/note", TEXT, START + index, {"data": text}) for index, text in enumerate(texts)]
    _, file = make_bag(tmp_path, entries, "sqlite3")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with Bag(file) as bag:
        read = [message.data for _, _, message in bag.messages(["/note"])]
    assert len(read) > 60 and read == texts[: len(read)]


def test_messages_still_in_the_write_ahead_log_are_read_and_the_files_stay(tmp_path):
    path, file = make_bag(tmp_path, [imu(0)], "sqlite3")
    crashed = tmp_path / "crashed"
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 1, topic_id, timestamp + 1, data FROM messages")
        shutil.copytree(path, crashed)
    before = {each: each.read_bytes() for each in crashed.iterdir()}
    with Bag(crashed) as bag:
        assert indices(bag) == [0, 0] and "not closed" in bag.warnings[0]
    assert {each: each.read_bytes() for each in crashed.iterdir()} == before


def test_undecodable_messages_are_counted(tmp_path):
    broken = [(topic, IMU, START + STEP, b"\0\1\0\0junk") for topic in ("/imu", "/imu", "/junk")]
    warnings = []
    with Bag(make_bag(tmp_path, [imu(0), *broken, imu(2)])[0]) as bag:
        assert len(list(bag.samples(parse_settings({"imu.topic": "imu"}), warnings.append))) == 2
        assert bag.undecodable == {"/imu": 2} and "2 messages on '/imu'" in warnings[0]
        with pytest.raises(InputError, match="No message on '/junk' can be decoded"):
            list(bag.samples(parse_settings({"imu.topic": "junk"}), print))


@pytest.mark.parametrize(("name", "message"), [("absent", "No such file"), ("text", "not a bag"), (".", "not a bag")])
def test_what_is_not_a_bag_is_refused(tmp_path, name, message):
    (tmp_path / "text").write_text("hello")
    with pytest.raises(InputError, match=message):
        Bag(tmp_path / name)
