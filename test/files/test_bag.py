"""Reading whole bags, and writing them."""

import shutil
import sqlite3
import sys
import tracemalloc
from contextlib import closing
from importlib import import_module

import numpy as np
import pytest
from bag_making import ARRAY, CONTAINERS, IMU, START, STEP, TEXT, imu, indices, make_bag
from rig import scenario
from rosbags.highlevel import AnyReader

from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.errors import InputError
from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.sources.bag.definitions import standard_types
from spaceid_ros.files.sources.bag.writer import build_message, write_bag
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import SECOND, StaticFrame

ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
TF = "tf2_msgs/msg/TFMessage"
GYRO = {"imu.topic": "imu"}


def samples(path, settings=GYRO, warnings=None):
    with Bag(path) as bag:
        return list(bag.samples(parse_settings(settings), ([] if warnings is None else warnings).append))


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_is_read_in_order_of_receipt(tmp_path, container):
    """Written topic by topic, as converters do, and large enough for several blocks."""
    notes = [("/note", TEXT, START + index * 30 * STEP + 1, {"data": "x" * 30_000}) for index in range(100)]
    path, file = make_bag(tmp_path, [*map(imu, range(3000)), *notes], container)
    before = file.read_bytes(), sorted(tmp_path.rglob("*"))
    for given in (path, file):
        with Bag(given) as bag:
            assert bag.topics == {"/imu": (IMU, 3000), "/note": (TEXT, 100)}
            assert (bag.start, bag.end) == (START, START + 2999 * STEP)
            times = [time for _, time, _ in bag.messages(["imu", "/note", "/absent"])]
            assert times == sorted(times) and len(times) == 3100
            assert indices(bag) == list(range(3000)) and not bag.warnings
    with Bag(path) as bag:
        _, _, data = next(bag.serialised(["/note"]))
        assert standard_types().deserialize_cdr(data, TEXT).data == "x" * 30_000
    assert (file.read_bytes(), sorted(tmp_path.rglob("*"))) == before


def test_a_split_bag_is_one_recording_with_or_without_metadata(tmp_path):
    folder = tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        (tmp_path / str(part)).mkdir()
        _, file = make_bag(tmp_path / str(part), map(imu, range(10 * part, 10 * part + 10)))
        shutil.copy(file, folder / f"bag_{part}.mcap")
    with Bag(folder) as bag:
        assert indices(bag) == list(range(120)) and "metadata.yaml" in bag.warnings[0]
    listed = "rosbag2_bagfile_information: {relative_file_paths: [bag_0.mcap, bag_1.mcap, lost.mcap]}"
    (folder / "metadata.yaml").write_text(listed)
    shutil.copy(folder / "bag_0.mcap", folder / "copy.mcap")
    with Bag(folder / "metadata.yaml") as bag:
        assert indices(bag) == list(range(120)) and "lost.mcap" in bag.warnings[0]
        assert "read too: bag_2.mcap, bag_3.mcap" in bag.warnings[1] and "left out: copy.mcap" in bag.warnings[2]


def test_a_part_that_was_unpacked_by_hand_is_read_once(tmp_path):
    (tmp_path / "split").mkdir()
    for part in range(3):
        (tmp_path / str(part)).mkdir()
        data = make_bag(tmp_path / str(part), map(imu, range(10 * part, 10 * part + 10)))[1].read_bytes()
        if part > 0:
            (tmp_path / "split" / f"bag_{part}.mcap").write_bytes(data)
        if part < 2:
            (tmp_path / "split" / f"bag_{part}.mcap.zstd").write_bytes(import_module(ZSTD).compress(data))
    listed = [f"bag_{part}.mcap.zstd" for part in range(3)]
    (tmp_path / "split/metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {listed}}}")
    with Bag(tmp_path / "split") as bag:
        assert indices(bag) == list(range(30)) and bag.warnings[0].endswith("read too: bag_2.mcap.")


def test_an_old_bag_without_definitions_is_read_by_the_standard_ones(tmp_path):
    path, file = make_bag(tmp_path, map(imu, range(5)), "sqlite3")
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; DROP TABLE schema")
    assert [sample.angular_velocity[0] for _, sample in samples(path)] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("container", ["mcap", "sqlite3"])
def test_runs_are_not_interleaved_where_the_recorder_s_clock_was_reset(tmp_path, container):
    entries = [imu(index, received=START + index % 4000 * STEP) for index in range(8000)]
    with Bag(make_bag(tmp_path, entries, container)[0]) as bag:
        assert indices(bag) == list(range(8000)) and "steps back" in bag.warnings[0]
        times = [time for _, time, _ in bag.messages(["/imu"])]
        assert times == sorted(times) and (times[0], times[-1]) == (bag.start, bag.end)


@pytest.mark.parametrize("container", ["mcap", "sqlite3"])
@pytest.mark.parametrize("strays", [{0: 0, 1: 0}, {50: START + 2**32 * SECOND}])
def test_a_receipt_at_zero_or_rolled_over_is_no_end_of_the_bag(tmp_path, container, strays):
    entries = [imu(index, START + index * STEP, received=strays.get(index)) for index in range(100)]
    with Bag(make_bag(tmp_path, entries, container)[0]) as bag:
        assert indices(bag) == list(range(100)) and "months from the rest" in bag.warnings[0]
        assert START <= bag.start <= START + 2 * STEP and bag.end == START + 99 * STEP


def test_static_frames_are_read_in_the_robot_s_own_namespace(tmp_path):
    def frames(topic, child):
        return topic, TF, START, {"transforms": [{"header": {"frame_id": "base"}, "child_frame_id": child}]}

    entries = [imu(0, topic="/tug/imu/data"), frames("/tug/tf_static", "own"), frames("/client/tf_static", "other")]
    read = samples(make_bag(tmp_path, entries)[0], {"imu.topic": "/tug/imu/data"})
    assert [each.frame for _, each in read if isinstance(each, StaticFrame)] == ["own"]


@pytest.mark.parametrize(
    ("topic", "message"),
    [("gyro", r"no topic 'gyro'.*/imu \(sensor_msgs/msg/Imu\)"), ("empty", "no messages on"), ("note", "cannot serve")],
)
def test_a_topic_that_cannot_be_used_is_an_error(tmp_path, topic, message):
    path, _ = make_bag(tmp_path, [imu(0), ("/empty", IMU, 0, None), ("/note", TEXT, START, {})])
    with pytest.raises(InputError, match=message):
        samples(path, {"imu.topic": topic})


def test_static_frames_come_first(tmp_path):
    fields = {"transforms": [{"header": {"frame_id": "base"}, "child_frame_id": "gyro"}]}
    path, _ = make_bag(tmp_path, [imu(0), ("/tf_static", "tf2_msgs/msg/TFMessage", START + SECOND, fields)])
    (time, frame), (_, gyro) = samples(path)
    assert isinstance(frame, StaticFrame) and (time, frame.frame, frame.parent) == (START, "gyro", "base")
    assert isinstance(gyro, ImuSample)


@pytest.mark.parametrize("speed", [1.0, 0.25, 4.0])
def test_unstamped_commands_take_the_simulated_clock_of_the_stamps(tmp_path, speed):
    """Each command falls halfway between two gyro stamps, and carries its true time as its value."""
    entries = []
    for index in range(1000):
        stamp = 5 * SECOND + round(index * STEP * speed)
        entries.append(imu(index, stamp))
        true = stamp + STEP * speed / 2
        entries.append(("/thrust", ARRAY, START + index * STEP + STEP // 2, {"data": [true]}))
    entries.insert(0, ("/thrust", ARRAY, START - 1, {"data": [5.0 * SECOND]}))
    settings = {**GYRO, "thrusters": {"topic": "thrust", "names": ["a"]}}
    commands = [each for _, each in samples(make_bag(tmp_path, entries)[0], settings) if isinstance(each, ThrustSample)]
    errors = np.array([abs(each.stamp - each.thrust[0]) for each in commands])
    assert len(errors) == 1001 and errors.max() < 2 * STEP and errors[20:].max() < 1000


def test_zero_stamps_give_way_to_the_time_of_receipt_with_one_warning(tmp_path):
    warnings = []
    read = samples(make_bag(tmp_path, [imu(index, stamp=0) for index in range(300)])[0], warnings=warnings)
    assert [sample.stamp for _, sample in read] == [START + index * STEP for index in range(300)]
    assert len(warnings) == 1 and "zero" in warnings[0]


@pytest.mark.parametrize("container", ["mcap", "sqlite3", "ros1"])
def test_memory_does_not_grow_with_the_bag(tmp_path, container):
    entries = [("/note", TEXT, START + index * STEP, {"data": "x" * 10_000}) for index in range(4000)]
    _, file = make_bag(tmp_path, entries, container)
    tracemalloc.start()
    try:
        with Bag(file) as bag:
            assert sum(1 for _ in bag.messages(["/note"])) == 4000
        assert tracemalloc.get_traced_memory()[1] < file.stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_written_samples_come_back_in_their_order_even_where_time_steps_back(tmp_path):
    recording = scenario("base-and-target", duration=4.0)
    written, settings = recording.samples * 2, recording.settings()
    write_bag(tmp_path / "bag", written, settings)
    with Bag(tmp_path / "bag") as bag:
        read = [sample for _, sample in bag.samples(settings, pytest.fail)]
        count = sum(topic.count for topic in bag.topics.values())

    def plain(sample):
        return type(sample), [list(field) if isinstance(field, tuple) else field for field in sample]

    assert list(map(plain, read)) == list(map(plain, written))
    with AnyReader([tmp_path / "bag"]) as reader:
        assert len([reader.deserialize(data, each.msgtype) for each, _, data in reader.messages()]) == count


def test_a_bag_is_never_overwritten_or_half_written(tmp_path):
    recording = scenario(duration=4.0)

    def interrupted():
        yield from recording.samples
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_bag(tmp_path / "bag", interrupted(), recording.settings())
    assert not list(tmp_path.iterdir())
    for path, message in ((tmp_path, "exists already"), (tmp_path / "no" / "bag", "does not exist")):
        with pytest.raises(InputError, match=message):
            write_bag(path, recording.samples, recording.settings())


def test_a_folder_of_split_ros_1_bags_is_one_recording(tmp_path):
    (tmp_path / "split").mkdir()
    for part in range(12):
        file, _ = make_bag(tmp_path, map(imu, range(10 * part, 10 * part + 10)), "ros1")
        file.rename(tmp_path / "split" / f"run_{part}.bag")
    with Bag(tmp_path / "split") as bag:
        assert indices(bag) == list(range(120)) and not bag.warnings


def test_a_file_of_several_zstd_frames_is_read_whole(tmp_path):
    data = make_bag(tmp_path, map(imu, range(6000)))[1].read_bytes()
    skippable = b"\x50\x2a\x4d\x18\x04\0\0\0size"
    frames = [import_module(ZSTD).compress(data[start : start + 1_200_000]) for start in range(0, len(data), 1_200_000)]
    (tmp_path / "bag.mcap.zstd").write_bytes(b"".join(skippable + frame for frame in frames))
    with Bag(tmp_path / "bag.mcap.zstd") as bag:
        assert len(frames) > 1 and indices(bag) == list(range(6000)) and not bag.warnings


@pytest.mark.parametrize("container", ["mcap-storage", "mcap-file", "sqlite3-message", "ros1-lz4"])
def test_a_missing_codec_is_named(tmp_path, monkeypatch, container):
    path, _ = make_bag(tmp_path, map(imu, range(5)), container)
    module, package = ("lz4.frame", "lz4") if "lz4" in container else (ZSTD, "backports.zstd")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"needs the Python package '{package}'"):
        samples(path)


def test_spare_bytes_after_empty_arrays_are_passed_over(tmp_path):
    name, entries = "sensor_msgs/msg/JointState", []
    for index, spare in enumerate([4, 4, 0, 8, 0, 4, 40]):
        message = build_message(name, {"name": ["a"], "position": [index]})
        entries.append(
            ("/joints", name, START + index, bytes(standard_types().serialize_cdr(message, name)) + bytes(spare))
        )
    warnings = []
    read = samples(make_bag(tmp_path, entries)[0], {"joints.topic": "joints"}, warnings)
    assert [sample.position for _, sample in read] == [[0], [1], [2], [3], [4], [5]]
    assert "1 messages on '/joints' cannot be decoded" in warnings[-1]


def test_the_target_is_read_from_tf_with_its_own_stamp(tmp_path):
    def transform(child, x):
        header = {"frame_id": "camera", "stamp": {"sec": 7}}
        return {"header": header, "child_frame_id": child, "transform": {"translation": {"x": x}}}

    messages = [[transform("elbow", 1.0)], [transform("tag_6", 2.0), transform("/tag_7", 3.0)]]
    path, _ = make_bag(tmp_path, [("/tf", TF, START + k, {"transforms": each}) for k, each in enumerate(messages)])
    ((_, seen),) = samples(path, {"camera": {"topic": "/tf", "target_frame": "tag_7"}})
    assert isinstance(seen, CameraSample) and seen[:3] == (7 * SECOND, "camera", (3.0, 0, 0))
    with pytest.raises(InputError, match=r"Set 'camera\.target_frame'"):
        samples(path, {"camera.topic": "/tf"})
    with pytest.raises(InputError, match=r"'tag6'. Did you mean 'tag_6'"):
        samples(path, {"camera": {"topic": "/tf", "target_frame": "tag6"}})


def test_the_accelerometers_covariance_is_read(tmp_path):
    fields = {"linear_acceleration_covariance": [-1.0] + [0.0] * 8}
    ((_, sample),) = samples(make_bag(tmp_path, [("/imu", IMU, START, fields)])[0])
    assert sample.variance == [0, 0, 0, -1, 0, 0]
