"""The estimator's thread: callers never wait for a fit, and nothing stale or impossible gets out."""

import threading
from dataclasses import replace
from queue import Queue
from types import SimpleNamespace

import numpy as np
import pytest
from rig import scenario

from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.nodes.estimator.worker import Worker
from spaceid_ros.settings.node import NodeSettings

PATIENCE = 60


@pytest.fixture
def estimator():
    return Estimator(scenario().robot(), scenario().settings())


def test_during_a_fit_samples_queue_up_to_a_bound_and_its_result_does_not_follow_a_later_command(estimator):
    published, failures, fitting, go_on = [], [], threading.Event(), threading.Event()
    worker = Worker(estimator, NodeSettings(queue_length=10), published.append, failures.append)
    estimate, stamp = estimator.estimate, [1]

    def slow():
        result = replace(estimate(), stamp=stamp[0])
        fitting.set()
        assert go_on.wait(PATIENCE)
        return result

    estimator.estimate = slow
    worker.put(scenario().samples[:1])
    assert fitting.wait(PATIENCE)
    for sample in scenario().samples[1:26]:
        worker.put([sample])
    worker.put([ThrustSample(0, ["thruster1"], [0.0])], lasting=True)
    assert (worker.backlog, worker.dropped) == (11, 15)

    worker.command(lambda _: stamp.insert(0, 2))
    published.clear()
    go_on.set()
    worker.stop()
    assert {each.stamp for each in published} == {2} and not failures


def test_a_worker_that_has_fallen_behind_still_publishes_and_takes_every_sample(estimator, monkeypatch):
    clock, added, published = [0.0], [], Queue()
    monkeypatch.setattr("spaceid_ros.nodes.estimator.worker.time", SimpleNamespace(monotonic=lambda: clock[0]))
    queued = threading.Event()

    def add(sample):
        assert queued.wait(PATIENCE)
        clock[0] += 0.1
        added.append(sample)

    estimator.add = add
    worker = Worker(estimator, NodeSettings(), lambda _: published.put(len(added)), print)
    for sample in scenario().samples[:20]:
        worker.put([sample])
    queued.set()
    assert next(filter(None, iter(lambda: published.get(timeout=PATIENCE), None))) < 20
    worker.stop()
    assert added == scenario().samples[:20]


def test_an_impossible_estimate_is_withheld(estimator):
    published, sound = [], estimator.estimate()
    worker = Worker(estimator, NodeSettings(), published.append, print)
    estimator.estimate = lambda: replace(sound, system=replace(sound.system, value=np.full(10, np.nan)))
    worker.stop()
    assert all(np.isfinite(each.system.value).all() for each in [*published, worker.report.estimate])
    assert "withheld" in worker.report.errors[0]


def test_a_crash_is_passed_on(estimator):
    failures = Queue()
    Worker(estimator, NodeSettings(), lambda _: None, failures.put).command(lambda _: 1 / 0)
    assert isinstance(failures.get(timeout=PATIENCE), ZeroDivisionError)
