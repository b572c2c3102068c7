"""Whatever comes in, the estimator neither crashes nor reports anything non-finite or non-physical."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rig import record

from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.model.inertial import is_physical
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.experiment import Watched
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite

WILD = [np.nan, np.inf, -np.inf, 1e308, -1e8, 900.0, 0.0, 1e-320]
SHIFTS = [1, -SECOND // 3, SECOND, -40 * SECOND, 4 * SECOND, 3600 * SECOND, -(10**19), 10**19]
DAMAGE = st.tuples(
    st.sampled_from(["value", "variance", "empty", "shift", "shuffle", "repeat", "freeze", "drop", "announce"]),
    st.floats(0, 1),  # where it begins
    st.sampled_from([1, 7, 60, 400]),  # how many samples it spans
    st.integers(1, 4),  # every so many of which it strikes
    st.integers(0, 7),  # with which of the wild values or shifts
)


@cache
def recording():
    suite = SensorSuite(camera_rate=5, acceleration_noise=1e-3)
    return record(replace(draw("base-and-target", 0), duration=4.0, sensors=suite, watched=Watched((4, 0, 0))))


def struck(sample, kind, choice, first):
    field = sample._fields[min(2 + choice % 2, len(sample) - 1)]
    if kind == "value":
        return [sample._replace(**{field: [WILD[choice], *getattr(sample, field)[1:]]})]
    if kind == "variance" and hasattr(sample, "variance"):
        return [sample._replace(variance=[WILD[choice]] * 6)]
    if kind == "empty" and hasattr(sample, "names"):
        return [sample._replace(**{sample._fields[1 + choice % (len(sample) - 1)]: []})]
    stamps = {"shift": [sample.stamp + SHIFTS[choice]], "repeat": [sample.stamp] * 3, "freeze": [first], "drop": []}
    return [sample._replace(stamp=stamp) for stamp in stamps.get(kind, [sample.stamp])]


def damaged(samples, damages):
    for kind, where, length, stride, choice in damages:
        start = int(where * len(samples))
        part = [each for each in samples[start : start + length] if not isinstance(each, str)]
        if kind == "shuffle":
            part = [part[index] for index in np.random.default_rng(choice).permutation(len(part))]
        part = [
            new
            for i, old in enumerate(part)
            for new in ([old] if i % stride else struck(old, kind, choice, part[0].stamp))
        ]
        samples = [*samples[:start], *["capture"] * (kind == "announce"), *part, *samples[start + length :]]
    return samples


def assert_sound(estimate):
    json.dumps(estimate.to_json(), allow_nan=False)
    for body in (*estimate.bodies.values(), estimate.system):
        assert is_physical(body.value)
        assert np.isfinite(body.covariance).all()
        assert (np.diag(body.covariance) >= 0).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"imu__noise": None, "odometry__topic": "", "identify": ["target"]},
        {"method": "recursive"},
        {"method": "light", "identify": ["base"], "thrusters__topic": ""},
    ],
    ids=["all sensors", "few sensors", "recursive", "light"],
)
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(damages=st.lists(DAMAGE, min_size=1, max_size=6), online=st.booleans())
def test_damaged_streams(changes, damages, online):
    estimator = Estimator(recording().robot(), recording().settings(**changes), online)
    for index, sample in enumerate(damaged(recording().samples, damages)):
        estimator.announce(sample) if isinstance(sample, str) else estimator.add(sample)
        if index % 90 == 0:
            assert_sound(estimator.estimate())
    estimator.finish()
    assert_sound(estimator.estimate())
