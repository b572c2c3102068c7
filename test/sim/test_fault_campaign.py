"""Drawn faults, and the campaign that judges the answers under them."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from rig import record

from spaceid_ros.cli.main import main
from spaceid_ros.errors import InputError
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.sim import fault_campaign
from spaceid_ros.sim.faults import FAULTS, Fault, draw_faults, with_faults
from spaceid_ros.sim.scenarios import draw

SURE_OF_ZERO = SimpleNamespace(value=np.zeros(10), sigma=np.ones(10), determined=[True])


@cache
def every_kind():
    experiment = replace(draw("base-and-target", 0), duration=12.0, watched=draw("camera", 0).watched)
    return record(
        replace(experiment, sensors=replace(experiment.sensors, camera_rate=50.0, odometry_rate=50.0))
    ).samples


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_changes_its_own_sensor_and_no_other(name):
    clean = every_kind()
    for kind in FAULTS[name][1]:
        faulty = with_faults(clean, [Fault(name, kind)], np.random.default_rng(0))
        for each in set(map(type, clean)):
            before, after = ([sample for sample in samples if type(sample) is each] for samples in (clean, faulty))
            assert (before != after) == (each is kind)


def test_one_or_two_faults_are_drawn_and_each_can_come():
    kinds = {type(sample): sample for sample in every_kind()}.values()
    draws = [draw_faults(kinds, np.random.default_rng(seed)) for seed in range(500)]
    assert {len(faults) for faults in draws} == {1, 2}
    assert {fault.name for faults in draws for fault in faults} == set(FAULTS)


@pytest.fixture
def short(monkeypatch):
    varied = fault_campaign.varied
    monkeypatch.setattr(fault_campaign, "varied", lambda *given: replace(varied(*given), duration=10.0))


def test_the_command_counts_the_outcomes(short, capsys):
    assert main(["campaign", "gyro-only", "--faults", "--seed", "2", "--runs", "1", "--workers", "1", "--json"]) == 0
    results = json.loads(capsys.readouterr().out)
    assert results["outcomes"] == {"usable": 1, "named": 0, "unnamed": 0, "wrong": 0, "crashed": 0}
    assert 0 < results["worst_sigmas"] < 5 and results["by_fault"]


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        (KeyError("x"), "crashed"),
        (InputError("No."), "unnamed"),
        (InputError("The gyro or the joints."), "named"),
        (SimpleNamespace(status="misfit", causes=["Something."]), "unnamed"),
        (SimpleNamespace(status="ok", bodies={"target": SURE_OF_ZERO}), "wrong"),
    ],
)
def test_each_bad_ending_is_told_apart(short, monkeypatch, answer, outcome):
    def identify(*_):
        if isinstance(answer, Exception):
            raise answer
        return SimpleNamespace(estimate=answer, estimator=SimpleNamespace(log=FaultLog()))

    monkeypatch.setattr(fault_campaign, "identify", identify)
    assert fault_campaign.run_fault_trial("gyro-only", 2).outcome == outcome
