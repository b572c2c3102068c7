"""Each kind of robot, sensor set, surroundings and prior knowledge, against MuJoCo."""

from dataclasses import replace

import numpy as np
import pytest
from rig import record, scaled, scenario, seconds
from scipy.spatial.transform import Rotation

from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample, WrenchSample
from spaceid_ros.errors import InputError
from spaceid_ros.model import inertial
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim import robots
from spaceid_ros.sim.draws import box, sines
from spaceid_ros.sim.experiment import Experiment, Watched
from spaceid_ros.sim.plant import Plant
from spaceid_ros.sim.scenarios import draw
from spaceid_ros.sim.sensors import SensorSuite


def varied(name, seed=0, duration=20.0, **changes):
    return record(replace(draw(name, seed), duration=duration, **changes), seed)


def test_without_noise_the_answer_is_exact():
    recording = varied("base-and-target", duration=10.0, sensors=SensorSuite().scaled(0), timestep=0.002)
    estimate = recording.identify().estimate
    assert max(recording.errors(estimate, link)[1].max() for link in ("base", "target")) < 2e-5


@pytest.mark.parametrize(
    "unused",
    [
        {"odometry__topic": ""},
        {"imu__topic": ""},
        {"imu__topic": "", "drop": TwistSample},
        {"imu__topic": "", "drop": PoseSample},
        {"drop": PoseSample},
    ],
    ids=["gyro", "odometry", "pose", "twist", "gyro and twist"],
)
def test_any_subset_of_sensors(unused):
    settings = dict(unused)
    recording = scenario("target", 1, 30.0).changed(settings.pop("drop", ()), lambda _: None)
    recording.check(recording.identify(**settings).estimate, within=0.1)


def test_a_gyro_on_a_moving_link():
    recording = varied("gyro-only", sensors=SensorSuite(odometry_rate=0, imu_link="link2"))
    recording.check(recording.identify().estimate, within=0.02)


@pytest.mark.parametrize("spin", [(0, 0, 0), (0.01, -0.012, 0.006)], ids=["drifting", "turning"])
@pytest.mark.parametrize("online", [False, True])
def test_gyro_and_camera_alone(spin, online):
    recording = varied("camera", duration=40.0, watched=Watched((-0.4, 0, 1.4), (3e-3, -2e-3, 1e-3), spin))
    recording.check(recording.identify(online).estimate, "base", within=0.06)


def test_the_accelerometer_weighs_the_robot():
    suite = SensorSuite(odometry_rate=0, acceleration_noise=1e-3)
    recording = varied("base-and-target", sensors=suite)
    felt, unfelt = recording.identify().estimate, recording.identify(imu__acceleration_noise=None).estimate
    recording.check(felt, "base", within=0.02)
    recording.check(felt, "target", within=0.02)
    assert felt.system.sigma[0] < 0.8 * unfelt.system.sigma[0]


@pytest.mark.parametrize("axes", ["world", "body"])
def test_orbital_speed_costs_less_than_twice_the_accuracy(axes):
    runs = [
        varied("base-and-target", sensors=SensorSuite(twist_frame=axes), linear_velocity=v)
        for v in ((0, 0, 0), (7000, 2900, 600))
    ]
    slow, fast = (run.identify().estimate for run in runs)
    for link in ("base", "target"):
        runs[1].check(fast, link)
        assert (fast.bodies[link].sigma < 2 * slow.bodies[link].sigma).all()
        assert np.linalg.norm(runs[1].errors(fast, link)[1]) < 2 * np.linalg.norm(runs[0].errors(slow, link)[1])


def test_all_bodies_unknown_still_predict_the_motion():
    links = ["base", *(f"link{number}" for number in range(1, 7))]
    truth = {link: Plant(robots.servicer()).body_values(link) for link in links}
    guess = {link: values * np.r_[1.3, 0.8, 1, 1, [0.8] * 6] for link, values in truth.items()}
    recording = varied("base-and-target", identify=links, truth={}, guess=guess, sensors=SensorSuite().scaled(0.1))
    estimate = recording.identify().estimate
    assert estimate.system.determined.all()
    assert not any(estimate.bodies[link].determined[0] for link in links)
    assert all(inertial.is_physical(body.value) for body in estimate.bodies.values())
    momenta = []
    for bodies in ({}, {link: body.value for link, body in estimate.bodies.items()}):
        plant = Plant(robots.servicer(), bodies)
        plant.place(np.linspace(-1, 1, 6), np.linspace(0.4, -0.3, 6), angular_velocity=(0.1, 0.2, -0.1))
        momenta.append(np.concatenate(plant.momentum()[1:]))
    assert np.linalg.norm(momenta[0] - momenta[1]) < 2e-3 * np.linalg.norm(momenta[0])


def test_without_thrust_or_a_known_body_there_is_no_scale():
    experiment = Experiment(
        robots.servicer(),
        ["base"],
        lambda t: np.tile(robots.SERVICER_HOME, (len(t), 1)),
        20.0,
        angular_velocity=(0.1, 0.2, 0.1),
    )
    assert not record(experiment).identify().estimate.system.determined[[0, 4, 7, 9]].any()


def test_products_of_inertia_have_no_bound_where_the_scale_has_none():
    """A tumble shows only ratios, and the guess is thirty times too small. Its prior says little."""
    truth = np.array([700.0, 0, 0, 0, 640, 3, -2, 590, -2, 380])
    urdf = robots.bus(truth, "")
    right = record(Experiment(urdf, ["base"], lambda t: np.zeros((len(t), 0)), 30.0, angular_velocity=(0.1, 0.2, 0.1)))
    small = replace(right, experiment=replace(right.experiment, guess={"base": np.r_[truth[:4], truth[4:] / 30]}))
    vague = small.identify(prior__base__izz_sigma=5.0).estimate
    assert not vague.bodies["base"].bounded[4:9].any() and not vague.system.bounded[4:].any()
    stated = small.identify(prior__base__izz_sigma=5.0, prior__base__ixy_sigma=0.1).estimate
    assert stated.bodies["base"].determined[5]
    assert right.identify(prior__base__izz_sigma=5.0).estimate.bodies["base"].determined[4:].all()


@pytest.mark.parametrize(
    "guess",
    [
        np.zeros(10),
        np.r_[1e-6, 0, 0, 0, 1e-9, 0, 0, 1e-9, 0, 1e-9],
        box(0.02, (0, 0, 0), [0.3] * 3),
        box(5000, (-1, 1, 0), [3] * 3),
    ],
    ids=["none", "tiny", "placeholder", "huge"],
)
def test_any_first_guess_will_do(guess):
    recording = scenario("target", 1, 14.0)
    recording = replace(recording, experiment=replace(recording.experiment, guess={"target": guess}))
    recording.check(recording.identify().estimate, within=0.02)


def test_a_prior_that_the_data_contradict_widens_the_sigmas():
    recording = scenario("target", 1, 14.0)
    wrong = {"prior__target__mass": 1.2 * recording.truth["target"][0], "prior__target__mass_sigma": 0}
    free, told = (recording.identify(**each).estimate.bodies["target"] for each in ({}, wrong))
    assert (told.sigma[1:] > 3 * free.sigma[1:]).all()


def test_a_flat_plate_stays_physical():
    recording = varied("target", truth={"target": box(200, (0.4, 0, 0), (1.5, 1.0, 0.0))})
    estimate = recording.identify().estimate
    recording.check(estimate)
    assert inertial.is_physical(estimate.bodies["target"].value)


def test_values_can_be_fixed_or_given_a_sigma():
    recording = scenario("gyro-only", 1, 10.0)
    mass, centre = recording.truth["target"][:2]
    free = recording.identify().estimate.bodies["target"]
    known = {
        "prior__target__mass": mass,
        "prior__target__mass_sigma": 0,
        "prior__target__com_x": centre,
        "prior__target__com_x_sigma": 1e-4,
    }
    told = recording.identify(**known).estimate.bodies["target"]
    assert (told.value[0], told.sigma[0]) == (mass, 0.0)
    assert told.sigma[1] == pytest.approx(1e-4, rel=0.1)
    assert (told.sigma[2:] < free.sigma[2:]).all()
    assert (abs(told.value - recording.truth["target"])[1:] < 4 * told.sigma[1:]).all()


def test_thruster_gains_are_found_where_a_known_mass_gives_the_scale():
    gains = np.random.default_rng(0).uniform(0.8, 1.2, 12)
    recording = scenario("base-and-target", 1, 25.0).changed(
        ThrustSample, lambda s: s._replace(thrust=scaled(s.thrust, 1 / gains))
    )
    # With the arm hardly known, only the prior tells a heavy robot from weak thrusters.
    loose = {f"tolerance__links__link{number}__{part}": 0.3 for number in range(1, 7) for part in ("mass", "inertia")}
    settings = {"thrusters__gain_sigma": 0.3, **loose}
    weighed = {"prior__base__mass": 600, "prior__base__mass_sigma": 0.1}
    estimate, free = (recording.identify(**settings, **each).estimate for each in (weighed, {}))
    recording.check(recording.identify(thrusters__gain_sigma=0.3, **weighed).estimate, within=0.02)
    found, sigmas = np.array([estimate.extras[f"gains.{name}"] for name in robots.THRUSTERS]).T
    assert found == pytest.approx(gains, abs=0.01)
    assert free.extras["gains.thruster1"][1] > 5 * sigmas[0]


def test_thrust_as_a_net_wrench():
    plant = Plant(robots.servicer())
    nozzles = [plant.link(name) for name in robots.THRUSTERS]
    units = np.array([np.r_[each.rotation[:, 2], np.cross(each.position, each.rotation[:, 2])] for each in nozzles])
    recording = scenario("base-and-target", 1, 25.0).changed(
        ThrustSample, lambda s: WrenchSample(s.stamp, "base", *np.split(s.thrust @ units, 2))
    )
    recording.check(recording.identify().estimate, "base")


def test_thruster_rise_time_minimum_pulse_and_delay():
    """The plant's valves open 20 ms late, stay open for 60 ms at least, and follow with a lag of 50 ms."""
    rng, tick = np.random.default_rng(0), 0.005
    commanded, opened, actual = np.zeros((1700, 12)), np.zeros((1700, 12)), np.zeros(12)
    for start in range(50, 1600, 50):
        thruster, length = rng.integers(12), rng.choice([4, 40])
        commanded[start : start + length, thruster] = opened[start + 4 : start + 4 + max(length, 12), thruster] = 40.0

    def valves(plant, time):
        wanted = opened[round(time / tick)]
        plant.fire(wanted + (actual - wanted) * np.exp(-tick / 2 / 0.05))
        actual[:] = wanted + (actual - wanted) * np.exp(-tick / 0.05)

    recording = varied(
        "base-and-target",
        duration=8.0,
        firing=lambda time: commanded[round(time / tick)],
        event=valves,
        tick=tick,
        timestep=tick,
    )
    assert recording.identify().estimate.status == "misfit"
    estimate = recording.identify(
        thrusters__rise_time=0.05, thrusters__minimum_pulse=0.06, thrusters__delay=0.02
    ).estimate
    recording.check(estimate, "base", within=0.02)
    assert estimate.normalised_residual < 1.1


@pytest.mark.parametrize("online", [False, True])
def test_an_air_bearing_table_with_tilt_and_drag(online):
    def table(plant, _):
        base, plant.model.opt.gravity = plant.link("base"), 9.81 * np.array([3e-4, -2e-4, -1])
        plant.push("base", -5.0 * base.linear_velocity, -6.0 * base.angular_velocity)

    motion = sines(np.random.default_rng(0), robots.SERVICER_HOME, 0.3)
    recording = varied("target", duration=30.0, planar=True, event=table, motion=motion, angular_velocity=(0, 0, 0.03))
    estimate = recording.identify(online).estimate
    sigmas, relative = recording.errors(estimate)
    assert estimate.status == "ok"
    assert sigmas.max() < 4.5
    assert relative[:4].max() < 0.02
    assert estimate.bodies["target"].determined[:4].all()
    assert estimate.extras["tilt.x"][0] == pytest.approx(9.81 * 3e-4, rel=0.05)


@pytest.mark.parametrize(
    ("axes", "normal", "zenith"), [("lvlh", (0, -1, 0), (0, 0, -1)), ("hill", (0, 0, 1), (1, 0, 0))]
)
def test_odometry_in_an_orbiting_frame(axes, normal, zenith):
    """The plant falls beside a circular orbit under inverse-square gravity, which pulls on every link separately."""
    rate, radius = 1.1e-3 * 3, 6.8e6
    spin = rate * np.array(normal)

    def gravity(plant, time):
        if not time:
            plant.data.qpos[:3] = (150, -80, 200)
            plant.step(0)
        up = Rotation.from_rotvec(spin * (time + 0.01)).apply(zenith)
        plant.link("base")
        places = radius * up + plant.data.xipos
        pull = (
            -(rate**2) * radius**3 * places / np.linalg.norm(places, axis=1, keepdims=True) ** 3 + rate**2 * radius * up
        )
        axes = plant.data.ximat.reshape(-1, 3, 3)
        held = np.einsum("bij,bj,bkj,k->bi", axes, plant.model.body_inertia, axes, up)
        plant.data.xfrc_applied[:] = np.hstack(
            [plant.model.body_mass[:, None] * pull, 3 * rate**2 * np.cross(up, held)]
        )

    poses = {}

    def in_orbit(s):
        turn = Rotation.from_rotvec(-spin * seconds(s))
        if isinstance(s, PoseSample):
            poses[s.stamp] = s
            return s._replace(position=turn.apply(s.position), xyzw=(turn * Rotation.from_quat(s.xyzw)).as_quat())
        to_body = Rotation.from_quat(poses[s.stamp].xyzw).inv()
        return s._replace(
            linear=s.linear - to_body.apply(np.cross(spin, poses[s.stamp].position)),
            angular=s.angular - to_body.apply(spin),
        )

    recording = varied("target", duration=30.0, event=gravity)
    recording = recording.changed(PoseSample | TwistSample, in_orbit)
    recording = replace(
        recording, samples=[s for s in recording.samples if s.stamp > recording.samples[0].stamp + SECOND // 20]
    )
    result = recording.identify(orbit__rate=rate, orbit__axes=axes)
    recording.check(result.estimate)
    assert result.estimate.normalised_residual < 1.1
    assert recording.identify().estimate.status == "misfit"


@pytest.mark.parametrize("form", ["main", "difference"])
def test_the_recursive_stage_is_exact_without_noise_and_unbiased_with_it(form):
    exact = varied(
        "base-and-target", duration=12.0, sensors=SensorSuite(odometry_rate=50).scaled(0), linear_velocity=(200, 200, 0)
    )
    estimate = exact.identify(method="recursive", recursive__form=form).estimate
    assert max(exact.errors(estimate, link)[1].max() for link in ("base", "target")) < 1e-3
    noisy = scenario("target", 1, 60.0)
    sigmas, relative = noisy.errors(noisy.identify(method="recursive", recursive__form=form).estimate)
    assert sigmas.max() < 4
    assert relative[0] < (0.03 if form == "main" else 0.1)


def test_the_recursive_stage_refuses_a_pose_without_its_twist():
    with pytest.raises(InputError, match="pose and twist"):
        scenario("target", 1, 14.0).changed(TwistSample, lambda _: None).identify(method="recursive")


def test_the_light_window_finds_mass_and_centre_and_bounds_its_error():
    recording = scenario("camera", 0, 60.0)
    estimate = recording.identify(method="light").estimate
    sigmas, relative = recording.errors(estimate, "base")
    assert estimate.status == "ok"
    assert list(estimate.bodies["base"].determined) == [True] * 4 + [False] * 6
    assert sigmas.max() < 4
    assert relative[:4].max() < min(0.03, estimate.extras["error_bound"][0])
    assert estimate.condition_number > 1
    assert estimate.extras["gamma"][0] == pytest.approx(-1 / 681.6, rel=0.03)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"identify": ["targt"]}, "Did you mean 'target'"),
        ({"identify": []}, "Set 'identify'"),
        ({"method": "light"}, "'method: light'"),
        ({"method": "recursive", "odometry__topic": ""}, "needs odometry"),
        ({"imu__topic": "", "odometry__topic": ""}, "No sensor"),
        ({"joints__topic": ""}, "joints.topic"),
        ({"prior__base__mass_sigma": 1}, "prior.base"),
        ({"prior__target__mass": 0, "prior__target__mass_sigma": 0}, "fixed at zero"),
        ({"tolerance__links__bas__mass": 0.1}, "Did you mean 'base'"),
        ({"tolerance__joints__joint1__mass": 0.1}, "position, rotation"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(settings, words):
    with pytest.raises(InputError, match=words):
        scenario("target", 1, 14.0).identify(**settings)
