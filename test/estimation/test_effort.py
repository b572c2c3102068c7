"""What spares the estimator work. Calls are counted, never timed, and the answer must stay the same."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rig import scaled, scenario

from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.estimation import recording as recording_module
from spaceid_ros.estimation.monitor import mode_search
from spaceid_ros.estimation.running import approach, optimiser, stage
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.window import Window
from spaceid_ros.estimation.solver.linearisation import Linearisation
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.thinning import thinned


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


def test_a_fit_that_was_released_gives_the_same_again():
    fit = scenario(duration=10.0, built=1.0).identify().estimator.stage.window.fit
    before = fit.damped(10.0).step
    fit.release()
    assert fit.linearisation._jacobians is None and "chain" not in vars(fit)
    assert_allclose(fit.damped(10.0).step.changes, before.changes, rtol=1e-9, atol=1e-15)


def test_a_step_frees_the_jacobians_of_the_fit_before_it(monkeypatch):
    made = noted(monkeypatch, Linearisation, "__init__", lambda self, *a, **k: self)
    stepped_from = noted(monkeypatch, optimiser.Optimiser, "_next", lambda _, fit, best: fit.linearisation)
    scenario(duration=10.0, built=1.0).identify()
    assert stepped_from and all(each._jacobians is None for each in stepped_from)
    assert made[-1]._jacobians is not None


def test_a_clear_peak_too_weak_to_be_a_mode_is_not_tried(monkeypatch):
    def humming(sample):
        hum = 4e-5 * np.sin(2 * np.pi * 3.0 * sample.stamp / SECOND)
        return sample._replace(angular_velocity=np.add(sample.angular_velocity, hum).tolist())

    recording = scenario(duration=40.0).changed(ImuSample, humming)
    tried = noted(monkeypatch, mode_search, "_tried")
    fit = recording.identify().estimator.stage.window.fit
    assert not tried
    monkeypatch.setattr(mode_search, "_EXPLAINING", 0.0)
    assert mode_search._peaks(fit).clear[0] == pytest.approx(3.0, abs=0.05)


def with_joints_too_far(recording):
    """A misfit whose cause the readings alone do not show."""
    return recording.changed(
        JointSample, lambda s: s._replace(position=scaled(s.position, 1.2), velocity=scaled(s.velocity, 1.2))
    )


def test_a_lasting_misfit_gets_short_fits_and_few_searches_for_a_mode(monkeypatch):
    steps = noted(monkeypatch, Window, "refit", lambda _, most_steps=10, *a, **k: most_steps)
    searched = noted(monkeypatch, stage, "with_modes", lambda window, *a, **k: len(window.batch))
    assert with_joints_too_far(scenario(duration=30.0)).identify(online=True).estimate.status == "misfit"
    assert steps[-1] == stage._CONFIRMING_STEPS
    assert searched[-1] >= 2 * searched[-2]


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


def test_a_gross_calibration_is_named_before_any_noise_is_tuned_and_no_capture_is_looked_for(monkeypatch):
    recording = scenario(duration=30.0, built=1.0)
    searches = noted(monkeypatch, recording_module, "run_online")
    tunings = noted(monkeypatch, optimiser.Optimiser, "_next", lambda _, fit, best: fit.tuning)
    estimate = recording.identify(urdf=with_a_long_upper_arm(recording)).estimate
    assert "no robot built to this URDF" in estimate.causes[0] and not searches
    assert tunings[0].growth and not tunings[0].levels


def appended(recording):
    """A window with all the data, not yet fitted."""
    estimator = Estimator(recording.robot(), recording.settings(), online=False)
    for sample in recording.samples:
        estimator.add(sample)
    estimator.stage.window.append(estimator.feed.take(everything=True))
    return estimator.stage.window


def test_no_unchecked_step_is_taken_on_thinned_data_that_are_far_from_fitting():
    window = appended(scenario(duration=30.0, built=1.0))
    sparse = replace(window.batch, span=thinned(window.batch.span))
    start = approach.Approach(window.problem, window.prior, window.knowledge, window.tuning)
    assert start._plain_steps(sparse, window.constants)[1] is window.constants
