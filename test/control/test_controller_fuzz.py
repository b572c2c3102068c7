"""Whatever it is fed, the controller neither crashes nor commands anything beyond its limits."""

from contextlib import suppress
from functools import cache

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spaceid_ros.control.controller import Controller
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import BodyEstimate
from spaceid_ros.model.inertial import pseudo_inertia
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import World

TICKS, WARM_UP = 150, 100
SCENE = servicer_scene(0)
NUMBERS = st.one_of(
    st.floats(), st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e308, 9e5, -9e5, 5e-324]), st.floats(-9, 9)
)
ARRAYS = st.one_of(
    st.just([]), st.lists(NUMBERS, max_size=7), *(st.lists(NUMBERS, min_size=n, max_size=n) for n in (3, 4, 6))
)
SHIFTS = st.sampled_from([0, 1, -1, -20_000_000, 250_000_000, -40 * SECOND, 3600 * SECOND, -1000 * SECOND])
FAULTS = st.lists(
    st.tuples(
        st.integers(WARM_UP - 20, TICKS - 1),
        st.integers(1, 30),  # ticks that it lasts
        st.sampled_from(["values", "stamp", "repeat", "drop", "clock", "estimate"]),
        st.integers(0, 11),
        ARRAYS,
        SHIFTS,
    ),
    max_size=5,
)


@cache
def recording():
    """Settings, and the stamp and samples of each tick of a sound approach."""
    loop, ticks = ClosedLoop(World(SCENE, 0), self_tuning=False), []
    loop.controller.start_capture()
    for _ in range(TICKS):
        loop.recording, stamp = [], loop.world.stamp
        loop.tick()
        ticks.append((stamp, loop.recording))
    return loop.settings, ticks


def spoil(ticks, faults):
    ticks = [[stamp, list(samples), []] for stamp, samples in ticks]
    for first, count, kind, pick, array, shift in faults:
        for tick in ticks[first : first + count]:
            if kind == "clock":
                tick[0] += shift
            elif kind == "estimate":
                value, covariance = SCENE.target_values.copy(), np.eye(10)
                (value if pick % 2 else covariance.ravel())[pick // 4 : pick // 4 + len(array)] = array
                tick[2].append(BodyEstimate(value, covariance, np.ones(10), np.ones(10)))
            elif tick[1]:
                sample = tick[1].pop(pick % len(tick[1]))
                field = sample._fields[2 + pick // 4 % (len(sample._fields) - 2)]
                tick[1] += {
                    "values": [sample._replace(**{field: array})],
                    "stamp": [sample._replace(stamp=sample.stamp + shift)],
                    "repeat": [sample, sample],
                    "drop": [],
                }[kind]
    return ticks


@settings(max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["capture", "survey", "stabilise"]), FAULTS, st.integers(0, 30), st.randoms())
def test_commands_stay_finite_and_within_limits(goal, faults, shuffled, random):
    config, sound = recording()
    controller, ticks = Controller(parse_urdf(SCENE.urdf), config), spoil(sound, faults)
    late = [tick[1] for tick in ticks[TICKS - shuffled :]]
    random.shuffle(late)
    for tick, samples in zip(ticks[TICKS - shuffled :], late, strict=True):
        tick[1] = samples
    previous, last = np.zeros(6), ticks[0][0]
    for index, (now, samples, estimates) in enumerate(ticks):
        if index >= WARM_UP - 20 and not controller.is_busy:
            controller.start_capture() if goal == "capture" else controller.start_stabilising(2.0 * (goal == "survey"))
        for sample in samples:
            with suppress(InputError):  # a vector of the wrong length is refused at once
                controller.add(sample, now)
        for body in estimates:
            controller.tuning.take_up("ok", {"target": body})
        if command := controller.step(now):
            period = min((now - last) / SECOND, 0.3) if now >= last else 0.02
            assert abs(command.velocity).max() <= 0.5
            assert abs(command.velocity - previous).max() <= 0.5 * period + 1e-12
            assert command.position is None or np.isfinite(command.position).all()
            assert ((command.thrust >= 0) & (command.thrust <= 10)).all()
            previous = command.velocity
        last = now
    moments = np.linalg.eigvalsh(pseudo_inertia(controller.model.parameters))
    assert (moments[:, 0] >= -1e-9 * moments[:, -1]).all()
