"""How much work the estimator does, and when. Nodes are counted, never timed, and the answer must stay the same."""

from itertools import count
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rig import scaled, scenario

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.estimation.dynamics.motion_derivatives import MotionDerivatives
from spaceid_ros.estimation.monitor import spectrum
from spaceid_ros.estimation.running import approach, optimiser, scheduler
from spaceid_ros.estimation.running import recording as recording_module
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.scheduler import Scheduler
from spaceid_ros.estimation.solver.linearisation import Linearisation
from spaceid_ros.signals.samples import SECOND


def noted(monkeypatch, owner, name, note=lambda *_, **__: 1):
    """A list that gets `note(arguments)` at each call."""
    notes, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: notes.append(note(*a, **k)) or original(*a, **k))
    return notes


def linearised_nodes(monkeypatch):
    return noted(monkeypatch, Linearisation, "__init__", lambda _, batch, *a, **k: len(batch.span.stamps))


def test_dense_data_are_linearised_whole_only_once_and_give_the_same_answer(monkeypatch):
    recording, nodes = scenario(duration=40.0, built=1.0), linearised_nodes(monkeypatch)
    quick = recording.identify().estimate.bodies["target"]
    assert sum(count > 1000 for count in nodes) == 1 and len(nodes) <= 7
    monkeypatch.setattr(approach, "_MANY_NODES", np.inf)
    monkeypatch.setattr(optimiser, "_LONGEST_SMALL_STEP", 1.0)
    thorough = recording.identify().estimate.bodies["target"]
    assert (abs(quick.value - thorough.value) < 0.1 * thorough.sigma).all()
    assert_allclose(quick.sigma, thorough.sigma, rtol=0.02)


def test_spikes_among_the_thinned_readings_do_not_lengthen_the_approach(monkeypatch):
    rng = np.random.default_rng(0)
    recording = scenario(duration=40.0, built=1.0).changed(
        ImuSample, lambda s: s._replace(angular_velocity=rng.normal(0, 2, 3).tolist()) if rng.random() < 0.02 else s
    )
    nodes = linearised_nodes(monkeypatch)
    recording.check(recording.identify().estimate, within=0.05)
    assert len(nodes) <= 8


def test_a_clear_peak_too_weak_to_be_a_mode_is_not_tried():
    def humming(sample):
        hum = 4e-5 * np.sin(2 * np.pi * 3.0 * sample.stamp / SECOND)
        return sample._replace(angular_velocity=np.add(sample.angular_velocity, hum).tolist())

    recording = scenario(duration=40.0).changed(ImuSample, humming)
    fit = recording.identify().estimator.stage.solution.fit
    assert not spectrum.suspected_modes(fit, fit, is_thorough=False)
    assert spectrum.suspected_modes(fit, fit, is_thorough=True)[0].frequency == pytest.approx(3.0, abs=0.05)


def with_joints_too_far(recording):
    """A misfit whose cause the readings alone do not show."""
    return recording.changed(
        JointSample, lambda s: s._replace(position=scaled(s.position, 1.2), velocity=scaled(s.velocity, 1.2))
    )


def test_a_lasting_misfit_keeps_each_call_short_and_the_total_within_the_budget(monkeypatch):
    recording = with_joints_too_far(scenario(duration=40.0))
    estimator = Estimator(recording.robot(), recording.settings())
    nodes = noted(monkeypatch, MotionDerivatives, "__init__", lambda *arguments: len(arguments[-1].stamps))
    each_call = []
    for sample in recording.samples:
        estimator.add(sample)
        each_call.append(sum(nodes))
        nodes.clear()
    window = len(estimator.stage.solution.batch.span.stamps)
    assert estimator.estimate().status == "misfit"
    assert max(each_call) < window / 2 and sum(each_call) < 20 * window


def test_reading_the_estimator_changes_nothing():
    recording = scenario("target", 0, 12.0, built=1.0)
    read, unread = (Estimator(recording.robot(), recording.settings()) for _ in range(2))
    for index, sample in enumerate(recording.samples):
        read.add(sample)
        unread.add(sample)
        if index % 101 == 0:
            read.estimate()
            read.budget()
    assert_array_equal(read.estimate().bodies["target"].covariance, unread.estimate().bodies["target"].covariance)


def test_an_estimate_that_runs_ahead_of_its_jobs_says_so_in_its_sigmas(monkeypatch):
    monkeypatch.setattr(scheduler, "_SHARE", 0.0)
    monkeypatch.setattr(scheduler, "_RESERVE", 0.1)
    recording = scenario("target", 0, 25.0)
    estimate = recording.identify(online=True).estimate
    assert recording.errors(estimate)[0].max() < 5


def test_a_job_that_ends_late_loses_none_of_what_came_meanwhile(monkeypatch):
    recording = scenario("gyro-only", 0, 24.0)
    prompt = recording.identify(online=True).estimate.bodies["target"]
    monkeypatch.setattr(scheduler, "_PEAK", 0.05)
    late = recording.identify(online=True).estimate.bodies["target"]
    assert (abs(late.value - prompt.value) < 0.5 * prompt.sigma).all()
    assert_allclose(late.sigma, prompt.sigma, rtol=0.1)


def endless(spent):
    while True:
        spent.append(0.01)
        yield 0.01


def test_the_scheduler_spends_its_reserve_at_a_bounded_pace_and_then_only_its_share():
    budget, spent, by_second = Scheduler(), [], []
    budget.job = endless(spent)
    for tick in range(6001):
        budget.run(10**18 + tick * SECOND // 100)
        by_second += [sum(spent)] * (tick % 100 == 0)
    rates = np.diff(by_second)
    assert 0.45 < rates.max() < 0.55 and rates[20:].mean() == pytest.approx(0.11, rel=0.05)


def test_an_urgent_job_goes_first_and_the_other_pays_its_debt():
    budget, usual, urgent, ticks = Scheduler(), [], [], count()
    budget.job = endless(usual)
    for _ in range(2000):
        budget.run(next(ticks) * SECOND // 100)
    before = len(usual)
    budget.urgent = (work for work, _ in zip(endless(urgent), range(100), strict=False))
    for _ in range(300):
        budget.run(next(ticks) * SECOND // 100)
    assert budget.urgent is None and len(usual) == before


def test_the_search_for_a_capture_gives_up_under_a_lasting_misfit(monkeypatch):
    searches = noted(monkeypatch, recording_module, "run_online", lambda estimator, *rest: estimator)
    result = with_joints_too_far(scenario(duration=24.0)).identify()
    assert result.estimate.status == "misfit" and result.estimator is not searches[0]
    assert searches[0].feed.newest < result.estimator.feed.newest - 5 * SECOND


def with_a_long_upper_arm(recording):
    root = ElementTree.fromstring(recording.experiment.urdf)
    origin = root.find("joint[@name='joint3']/origin")
    origin.set("xyz", " ".join(str(1.3 * float(each)) for each in origin.get("xyz").split()))
    return ElementTree.tostring(root, encoding="unicode")


def test_a_gross_calibration_is_not_hidden_as_noise_and_no_capture_is_looked_for(monkeypatch):
    recording = scenario(duration=30.0, built=1.0)
    searches = noted(monkeypatch, recording_module, "run_online")
    result = recording.identify(urdf=with_a_long_upper_arm(recording))
    assert "no robot built to this URDF" in result.estimate.causes[0] and not searches
