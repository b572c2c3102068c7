"""The tuning's objective and its score, against finite differences and known levels."""

from dataclasses import replace

import numpy as np
import pytest
from rig import record

from spaceid_ros.estimation.noise import process_noise
from spaceid_ros.estimation.work import done
from spaceid_ros.sim.scenarios import draw

TORQUE = 0.02  # N m, drawn anew for each tenth of a second


@pytest.fixture(scope="module")
def fit():
    torques = np.random.default_rng(0).normal(0, TORQUE, (400, 3))
    pushed = replace(
        draw("target", 0), duration=30.0, event=lambda plant, t: plant.push("base", (0, 0, 0), torques[int(10 * t)])
    )
    return record(pushed).identify(disturbance__angular=0.01, modes__search=0).estimator.stage.solution.fit


def likelihood(fit, **variances):
    levels = fit.tuning.levels | {name.replace("_", " "): np.sqrt(each) for name, each in variances.items()}
    return done(fit.retuned(replace(fit.tuning, levels=levels))).log_likelihood


def test_the_score_is_the_slope_of_the_marginal_likelihood(fit):
    levels = {"random torque": 3e-6, "random force": 2e-5, "turning slip": 1e-5}
    fit = done(fit.retuned(replace(fit.tuning, levels=levels)))
    score = done(process_noise.score(fit))
    slopes = dict(zip((each.name for each in score.noises), (score.seen - score.expected) / 2, strict=True))
    for name, level in levels.items():
        above, below = (likelihood(fit, **{name: level**2 * (1 + change)}) for change in (1e-3, -1e-3))
        assert slopes[name] == pytest.approx((above - below) / (2e-3 * level**2), rel=1e-3)


def test_a_random_torque_is_tuned_to_its_true_size_and_no_other_noise_is(fit):
    moment = fit.linearisation.trajectory.body.mean_moment.mean()
    assert list(fit.tuning.levels) == ["random torque"]
    assert fit.tuning.levels["random torque"] == pytest.approx(TORQUE * np.sqrt(0.1) / moment, rel=0.3)


def test_the_tuned_level_is_the_likeliest_and_its_evidence_errs_low(fit):
    variance = fit.tuning.levels["random torque"] ** 2
    others = [likelihood(fit, random_torque=factor * variance) for factor in (0.0, 0.25, 0.5, 2.0, 4.0)]
    assert max(others) < fit.log_likelihood + 0.5
    assert 12 < fit.tuning.evidence["random torque"] <= fit.log_likelihood - others[0] + 1e-6
