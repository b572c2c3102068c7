"""Faults of real drivers, drawn at random and put into a simulation's samples."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND, Sample

Generator = np.random.Generator
Stream = list[Any]  # the samples of one kind, in order
SENSORS: dict[type, str] = {
    ImuSample: "gyro",
    JointSample: "joints",
    PoseSample: "pose",
    TwistSample: "twist",
    CameraSample: "camera",
    ThrustSample: "thrusters",
}
_FORWARD_RIGHT_DOWN = Rotation.from_rotvec([np.pi, 0, 0])  # against forward-left-up
_NORTH_EAST_DOWN = Rotation.from_rotvec(np.pi * np.array([1, 1, 0]) / np.sqrt(2))  # against east-north-up
_STEPS = {  # of each field of a quantised sensor: a hobby servo, a 16-bit gyro at 2000°/s, and rounded decimals
    JointSample: (2 * np.pi / 4096, 0.024),
    ImuSample: (1.07e-3, 5e-3),
    PoseSample: (5e-3, 2e-3),
    TwistSample: (0.01, 0.01),
    CameraSample: (2e-3, 0.01),
}


def _vectors(stream: Stream, field: int) -> Array:
    """The first or the second vector of each sample."""
    return np.array([sample[2 + field] for sample in stream], float)


def _with(stream: Stream, field: int, vectors: Array) -> Stream:
    name = stream[0]._fields[2 + field]
    return [sample._replace(**{name: vector}) for sample, vector in zip(stream, vectors.tolist(), strict=True)]


def _spell(stream: Stream, rng: Generator) -> Array:
    """Which samples fall in one drawn interval of 1 to 4 s."""
    times = np.array([sample.stamp - stream[0].stamp for sample in stream]) / SECOND
    start = rng.uniform(0.05, 0.9) * times[-1]
    return (times >= start) & (times < start + rng.uniform(1, 4))


def _copied(stream: Stream, sources: Array) -> Stream:
    return [stream[source]._replace(stamp=sample.stamp) for sample, source in zip(stream, sources, strict=True)]


def _quantised(stream: Stream, _: Generator) -> Stream:
    for field, step in enumerate(_STEPS[type(stream[0])]):
        stream = _with(stream, field, np.round(_vectors(stream, field) / step) * step)
    return stream


def _resent(stream: Stream, rng: Generator) -> Stream:
    times = rng.integers(2, 4)
    return _copied(stream, np.arange(len(stream)) // times * times)


def _stuck(stream: Stream, rng: Generator) -> Stream:
    spell = _spell(stream, rng)
    return _copied(stream, np.where(spell, spell.argmax(), np.arange(len(stream))))


def _silent(stream: Stream, rng: Generator) -> Stream:
    return [sample for sample, gone in zip(stream, _spell(stream, rng), strict=True) if not gone]


def _spikes(stream: Stream, rng: Generator) -> Stream:
    vectors = _vectors(stream, 0)
    hit = rng.random(len(stream)) < 0.01
    vectors[hit] += rng.normal(0, 0.5, vectors[hit].shape)
    return _with(stream, 0, vectors)


def _late(stream: Stream, rng: Generator) -> Stream:
    delay = round(rng.uniform(0.005, 0.05) * SECOND)
    return [sample._replace(stamp=sample.stamp + delay) for sample in stream]


def _lost(stream: Stream, rng: Generator) -> Stream:
    lost = (_spell(stream, rng) | _spell(stream, rng))[:, None]
    stream = _with(stream, 0, np.where(lost, 0.0, _vectors(stream, 0)))
    return _with(stream, 1, np.where(lost, [0.0, 0.0, 0.0, 1.0], _vectors(stream, 1)))


def _swapped(stream: Stream, rng: Generator) -> Stream:
    half_turn = Rotation.from_rotvec(np.pi * np.eye(3)[rng.integers(3)])
    turned = (Rotation.from_quat(_vectors(stream, 1)) * half_turn).as_quat()
    return _with(stream, 1, np.where(_spell(stream, rng)[:, None], turned, _vectors(stream, 1)))


def _clipped(stream: Stream, rng: Generator) -> Stream:
    vectors = _vectors(stream, 0)
    limit = np.quantile(abs(vectors).max(axis=1), rng.uniform(0.8, 0.97))
    return _with(stream, 0, vectors.clip(-limit, limit))


def _unused_axis(stream: Stream, rng: Generator) -> Stream:
    axis = rng.integers(3)
    vectors = _vectors(stream, 0)
    vectors[:, axis] = 0.0
    variance = (np.eye(6)[axis] * 10.0 ** rng.integers(4, 300)).tolist()
    return [sample._replace(variance=variance) for sample in _with(stream, 0, vectors)]


def _stray_frame(stream: Stream, _: Generator) -> Stream:
    return [stream[0]._replace(frame="stray"), *stream[1:]]


def _zero_velocity(stream: Stream, _: Generator) -> Stream:
    return _with(stream, 1, 0 * _vectors(stream, 1))


def _marker_offset(stream: Stream, rng: Generator) -> Stream:
    offset = rng.normal(0, 0.03 / np.sqrt(3), 3)
    return _with(stream, 0, _vectors(stream, 0) + Rotation.from_quat(_vectors(stream, 1)).apply(offset))


def _tag_size(stream: Stream, rng: Generator) -> Stream:
    return _with(stream, 0, _vectors(stream, 0) * (1 + rng.choice([-0.005, 0.005])))


def _millimetres(stream: Stream, _: Generator) -> Stream:
    return _with(stream, 0, 1000 * _vectors(stream, 0))


def _frd_axes(stream: Stream, _: Generator) -> Stream:
    turned = _NORTH_EAST_DOWN * Rotation.from_quat(_vectors(stream, 1)) * _FORWARD_RIGHT_DOWN
    return _with(_with(stream, 0, _NORTH_EAST_DOWN.apply(_vectors(stream, 0))), 1, turned.as_quat())


def _unknown_name(stream: Stream, _: Generator) -> Stream:
    return [sample._replace(names=[*sample.names, "spare"], thrust=[*sample.thrust, 0.0]) for sample in stream]


_MEASURED = (ImuSample, JointSample, PoseSample, TwistSample, CameraSample)
_FRAMED = (ImuSample, PoseSample, TwistSample, CameraSample)
FAULTS: dict[str, tuple[Callable[[Stream, Generator], Stream], tuple[type, ...]]] = {
    "quantised": (_quantised, _MEASURED),
    "resent": (_resent, _MEASURED),
    "stuck": (_stuck, _MEASURED),
    "silent": (_silent, _MEASURED),
    "spikes": (_spikes, _MEASURED),
    "late": (_late, _FRAMED),
    "lost tracking": (_lost, (PoseSample, CameraSample)),
    "swapped markers": (_swapped, (PoseSample, CameraSample)),
    "clipped": (_clipped, (ImuSample, TwistSample)),
    "unused axis": (_unused_axis, _FRAMED),
    "stray frame": (_stray_frame, _FRAMED),
    "zero velocity": (_zero_velocity, (JointSample,)),
    "marker offset": (_marker_offset, (PoseSample,)),
    "tag size": (_tag_size, (CameraSample,)),
    "millimetres": (_millimetres, (PoseSample,)),
    "FRD axes": (_frd_axes, (PoseSample,)),
    "unknown name": (_unknown_name, (ThrustSample,)),
}


class Fault(NamedTuple):
    """One kind of fault on one kind of sample."""

    name: str  # a key of `FAULTS`
    kind: type  # of the samples that it is in

    def __str__(self) -> str:
        return f"{SENSORS[self.kind]}: {self.name}"


def draw_faults(samples: Iterable[Sample], rng: Generator) -> list[Fault]:
    """Return one or two faults. Every pair of a fault and a sensor that these samples have is equally likely."""
    present = set(map(type, samples))
    possible = [Fault(name, kind) for name, (_, kinds) in FAULTS.items() for kind in kinds if kind in present]
    return [possible[index] for index in rng.choice(len(possible), rng.integers(1, 3), replace=False)]


def with_faults(samples: Iterable[Sample], faults: Iterable[Fault], rng: Generator) -> list[Sample]:
    """Return the samples as the faulty drivers would publish them, in the order of their stamps."""
    streams: dict[type, Stream] = {}
    for sample in samples:
        streams.setdefault(type(sample), []).append(sample)
    for name, kind in faults:
        streams[kind] = FAULTS[name][0](streams[kind], rng)
    return sorted((sample for stream in streams.values() for sample in stream), key=lambda sample: sample.stamp)
