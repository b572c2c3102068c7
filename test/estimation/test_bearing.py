"""A platform on a spherical air bearing, against a ball joint in MuJoCo."""

from functools import cache

import mujoco
import numpy as np
import pytest

from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.files.platform import Platform, platform_settings, platform_urdf
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.reports.text.balance import balance, balance_text
from spaceid_ros.schema import flatten
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import SECOND

ROTOR, TICK, DAMPING = 2e-4, 0.04, 4e-4
INERTIA = np.array([0.11, 0.002, -0.003, 0.13, 0.001, 0.19])
PLATFORM = Platform("bearing", 8.0, (0.3, 0.3, 0.3), 0.002, [(tuple(axis), ROTOR) for axis in np.eye(3)])
NEARLY_BALANCED, PENDULUM = (12e-6, -8e-6, -150e-6), (0.001, -0.001, -0.012)
SETTINGS = {
    **flatten(platform_settings(PLATFORM)),
    **{f"{section}.topic": "run" for section in ("imu", "attitude", "joints")},
    "tolerance.level": 0,
    "bearing.balance_mass": 0.25,
}


def swing(centre, seconds=24.0):
    """The samples of a platform whose base has this centre of mass, and which its wheels swing."""
    xx, xy, xz, yy, yz, zz = INERTIA
    wheels = "".join(
        f'<body zaxis="{x} {y} {z}"><joint/>'
        f'<inertial pos="0 0 0" mass="{0.08 / 3}" diaginertia="{ROTOR / 2} {ROTOR / 2} {ROTOR}"/></body>'
        for x, y, z in np.eye(3)
    )
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><option timestep="{TICK / 8}" integrator="RK4"/><worldbody><body>'
        f'<joint type="ball" damping="{DAMPING}"/><inertial pos="{" ".join(map(str, centre))}" mass="7.92" '
        f'fullinertia="{xx} {yy} {zz} {xy} {xz} {yz}"/>{wheels}</body></worldbody></mujoco>'
    )
    data, rng, samples = mujoco.MjData(model), np.random.default_rng(0), []
    for index in range(round(seconds / TICK)):
        stamp = SECOND + round(index * TICK * SECOND)
        wxyz = data.qpos[:4] + rng.normal(0, 5e-5, 4)
        samples += [
            JointSample(stamp, SETTINGS["joints.names"], [], (data.qvel[3:] + rng.normal(0, 1e-3, 3)).tolist()),
            ImuSample(stamp, "", (data.qvel[:3] + rng.normal(0, 1e-4, 3)).tolist(), [0, 0, 0]),
            AttitudeSample(stamp, "", (np.roll(wxyz, -1) / np.linalg.norm(wxyz)).tolist()),
        ]
        for _ in range(8):
            data.qfrc_applied[3:] = 0.01 * np.cos(data.time * np.array([0.9, 1.3, 0.7]))
            mujoco.mj_step(model, data)
    return samples


@cache
def fitted(centre):
    arrivals = [(sample.stamp, sample) for sample in swing(centre)]
    return identify(parse_urdf(platform_urdf(PLATFORM)), parse_settings(SETTINGS), lambda: arrivals).estimate


def test_the_centre_is_found_to_micrometres_beside_the_inertia_and_the_drag():
    estimate = fitted(NEARLY_BALANCED)
    base = estimate.bodies["base"]
    assert estimate.status == "ok" and (base.sigma[1:4] < 3e-6).all()
    assert base.value[1:4] == pytest.approx(NEARLY_BALANCED, abs=1e-6)
    assert base.value[4:] == pytest.approx(INERTIA, abs=3e-4)
    assert estimate.extras["bearing.drag"][0] == pytest.approx(DAMPING / 0.14, rel=0.2)


def test_a_pendulum_s_inertia_is_given_about_its_centre_and_not_about_the_pivot():
    """The two differ by 0.0011 kg m²."""
    estimate = fitted(PENDULUM)
    assert estimate.status == "ok", estimate.causes
    assert estimate.bodies["base"].value[1:4] == pytest.approx(PENDULUM, rel=0.02)
    assert estimate.bodies["base"].value[4:] == pytest.approx(INERTIA, abs=2e-4)


def test_the_advised_shift_cancels_the_first_moment():
    found = balance(parse_settings(SETTINGS), fitted(NEARLY_BALANCED))
    left = 7.92 * np.array(NEARLY_BALANCED) + 0.25 * np.array(found["shift"])
    assert (abs(left) < 3 * 0.25 * np.array(found["sigma"])).all() and max(found["sigma"]) < 1e-4
    assert "move 0.25 kg by -0.3" in balance_text(found)
    assert balance(parse_settings({}), fitted(NEARLY_BALANCED)) is None


@pytest.mark.parametrize("change", [{"attitude.topic": ""}, {"odometry.topic": "odom"}, {"imu.acceleration_noise": 1}])
def test_sensors_that_do_not_suit_a_bearing_are_refused(change):
    with pytest.raises(InputError, match=r"'bearing\.enabled' needs"):
        identify(parse_urdf(platform_urdf(PLATFORM)), parse_settings(SETTINGS | change), list)
