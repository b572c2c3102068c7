"""MCAP files of unusual shapes, written by the format's own library. Nothing may be lost in silence."""

import io
import struct

import pytest
from bag_making import IMU, imu, indices

from spaceid_ros.files.sources.bag import Bag
from spaceid_ros.files.sources.bag.definitions import standard_types
from spaceid_ros.files.sources.bag.writer import build_message

writer = pytest.importorskip("mcap.writer")
records = pytest.importorskip("mcap.records")
reader = pytest.importorskip("mcap.reader")
COUNT = 300


def written(before=lambda index, mcap, stream: None, **options):
    """The bytes of a file of several chunks. `before` may write something before each message."""
    stream = io.BytesIO()
    mcap = writer.Writer(stream, chunk_size=20_000, **options)
    mcap.start("ros2")
    channel = mcap.register_channel("/imu", "cdr", mcap.register_schema(IMU, "ros2msg", b""))
    for index in range(COUNT):
        before(index, mcap, stream)
        mcap.add_message(channel, imu(index)[2], serialised(index), 0)
    mcap.finish()
    return bytearray(stream.getvalue())


def serialised(index):
    return bytes(standard_types().serialize_cdr(build_message(IMU, imu(index)[3]), IMU))


def chunks(data):
    return reader.make_reader(io.BytesIO(data)).get_summary().chunk_indexes


def read(tmp_path, data):
    (tmp_path / "bag.mcap").write_bytes(data)
    with Bag(tmp_path / "bag.mcap") as bag:
        return indices(bag), " ".join(bag.warnings)


@pytest.mark.parametrize("compression", ["ZSTD", "LZ4", "NONE"])
@pytest.mark.parametrize("index", ["ALL", "CHUNK"])
@pytest.mark.parametrize("damage", [bytes(64), b"\x99" * 64], ids=["zeros", "junk"])
def test_a_chunk_with_a_damaged_head_is_counted_and_the_later_ones_are_read(tmp_path, compression, index, damage):
    data = written(compression=writer.CompressionType[compression], index_types=writer.IndexType[index])
    hit = chunks(data)[1]
    data[hit.chunk_start_offset : hit.chunk_start_offset + len(damage)] = damage
    kept = [i for i in range(COUNT) if not hit.message_start_time <= imu(i)[2] <= hit.message_end_time]
    found, warnings = read(tmp_path, data)
    assert found == kept and kept[-1] == COUNT - 1 and f"{COUNT - len(kept)} messages" in warnings
    found, warnings = read(tmp_path, data[:-100])  # and without a summary
    assert found == kept and "damaged" in warnings


def test_damage_is_told_to_a_reader_that_stops_early(tmp_path):
    data = written()
    data[chunks(data)[0].chunk_start_offset] = 0
    (tmp_path / "bag.mcap").write_bytes(data)
    with Bag(tmp_path / "bag.mcap") as bag:
        next(bag.messages(["/imu"]))
        assert "are lost" in " ".join(bag.warnings)


def test_a_chunk_without_an_index_of_its_messages_is_read(tmp_path, monkeypatch):
    write = records.ChunkIndex.write

    def without_the_first_index(self, stream):
        if self.message_start_time == imu(0)[2]:
            self.message_index_offsets, self.message_index_length = {}, 0
        write(self, stream)

    monkeypatch.setattr(records.ChunkIndex, "write", without_the_first_index)
    assert read(tmp_path, written()) == (list(range(COUNT)), "")


def test_a_message_beside_the_chunks_is_read(tmp_path, monkeypatch):
    write = records.Statistics.write

    def with_one_more(self, stream):
        self.message_count += 1
        self.channel_message_counts[1] += 1
        write(self, stream)

    def loose_message(index, _, stream):
        if index == COUNT - 1:
            body = struct.pack("<HIQQ", 1, 0, imu(COUNT)[2], 0) + serialised(COUNT)
            stream.write(struct.pack("<BQ", 5, len(body)) + body)

    monkeypatch.setattr(records.Statistics, "write", with_one_more)
    assert read(tmp_path, written(loose_message)) == (list(range(COUNT + 1)), "")


@pytest.mark.parametrize("compression", ["ZSTD", "NONE"])
def test_a_new_field_at_the_end_of_a_record_is_passed_over(tmp_path, monkeypatch, compression):
    start, finish = writer.RecordBuilder.start_record, writer.RecordBuilder.finish_record

    def noted(self, opcode):
        self.extended = opcode not in (2, 5)  # the footer and a message cannot grow
        start(self, opcode)

    def extended(self):
        self.write(b"new field" * self.extended)
        finish(self)

    monkeypatch.setattr(writer.RecordBuilder, "start_record", noted)
    monkeypatch.setattr(writer.RecordBuilder, "finish_record", extended)
    assert read(tmp_path, written(compression=writer.CompressionType[compression])) == (list(range(COUNT)), "")
