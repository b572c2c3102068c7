"""The same fit with MuJoCo's `sysid` toolbox, on the same samples and first guess, on one core.

Its stock residual knows no floating start state, gyro bias or noise, so it gets a rollout of its own: the joints follow
a smoothing spline through their readings, the base's start state and the gyro's bias are fitted, and the residuals are
weighted by the noise. RK4 at 20 ms is accurate enough here. The bounds are wide, and the data grow in three stages.
"""

import time
import warnings
from contextlib import redirect_stdout
from dataclasses import replace

import mujoco
import numpy as np
from mujoco import rollout, sysid
from scipy.interpolate import make_lsq_spline
from scipy.spatial.transform import Rotation

from benchmarks import Row
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.estimation.running.recording import identify
from spaceid_ros.model.spatial import Array, rms
from spaceid_ros.signals.samples import Sample
from spaceid_ros.sim.experiment import START_STAMP, Experiment, Simulation
from spaceid_ros.sim.plant import Plant
from spaceid_ros.sim.scenarios import draw

TICK, ODOMETRY_EVERY, SEEDS = 0.02, 5, (0, 1, 2)


class Toolbox:
    def __init__(self, experiment: Experiment, samples: list[Sample]) -> None:
        def column(kind: type, field: str) -> Array:
            return np.array([getattr(sample, field) for sample in samples if isinstance(sample, kind)])

        self.suite, self.gyro = experiment.sensors, column(ImuSample, "angular_velocity")
        self.position, self.attitude = column(PoseSample, "position"), Rotation.from_quat(column(PoseSample, "xyzw"))
        self.linear, self.angular = column(TwistSample, "linear"), column(TwistSample, "angular")
        self.plant = Plant(experiment.urdf, experiment.guess, timestep=TICK)
        times = np.arange(len(self.gyro)) * TICK
        spline = make_lsq_spline(
            times, column(JointSample, "position"), np.r_[[0] * 5, times[::25], [times[-1]] * 5], k=5
        )
        self.start = [spline(0.0, order) for order in range(3)]
        self.plant.place(*self.start)
        jerks = []
        for reference in zip(*(spline(times, order) for order in range(3)), spline(times + TICK / 2, 3), strict=True):
            self.plant.track(TICK, *reference)
            jerks.append(self.plant.data.ctrl.copy())
        self.jerks = np.array(jerks[:-1])
        self.spec = self.plant.spec

    def first_guess(self) -> "sysid.ParameterDict":
        parameters, wide = sysid.ParameterDict(), np.array([1e-2, 1e2])
        parameters.add(
            sysid.body_inertia_param(
                self.spec, self.plant.model, "target", sysid.InertiaType.Pseudo, mass_bound_mult=wide,
                ipos_bound_off=np.array([-2.0, 2.0]), stretch_bound_mult=wide, shear_bound_off=np.array([-2.0, 2.0]),
            )
        )  # fmt: skip
        state = np.r_[
            self.position[0], self.attitude[0].as_rotvec(), self.attitude[0].apply(self.linear[0]), self.gyro[0]
        ]
        parameters.add(sysid.Parameter("state", state, state - 1, state + 1))
        parameters.add(sysid.Parameter("bias", np.zeros(3), np.full(3, -0.01), np.full(3, 0.01)))
        return parameters

    def compiled(self, parameters: "sysid.ParameterDict") -> mujoco.MjModel:
        parameters["target_inertia"].apply_modifier(self.spec)
        return self.spec.compile()

    def residual(self, vector: Array, parameters: "sysid.ParameterDict", steps: int) -> Array:
        parameters.update_from_vector(vector)
        model, state, bias = self.compiled(parameters), parameters["state"].value, parameters["bias"].value
        wxyz = np.roll(Rotation.from_rotvec(state[3:6]).as_quat(), 1)
        first = np.r_[0.0, state[:3], wxyz, self.start[0], state[6:], self.start[1], self.start[2]]
        states = np.vstack([first, rollout.rollout(model, mujoco.MjData(model), first, self.jerks[:steps])[0][0]])
        twist, tracked = states[:, 1 + model.nq :][:, :6], slice(None, None, ODOMETRY_EVERY)
        attitude, suite = Rotation.from_quat(states[tracked][:, [5, 6, 7, 4]]), self.suite
        count = len(attitude)
        return np.vstack([
            (self.gyro[: steps + 1] - twist[:, 3:] - bias) / suite.gyro_noise,
            (self.position[:count] - states[tracked, 1:4]) / suite.position_noise,
            (attitude.inv() * self.attitude[:count]).as_rotvec() / suite.orientation_noise,
            (self.linear[:count] - attitude.inv().apply(twist[tracked, :3])) / suite.linear_velocity_noise,
            (self.angular[:count] - twist[tracked, 3:]) / suite.angular_velocity_noise,
            bias / suite.gyro_bias,
        ]).ravel()  # fmt: skip

    def fit(self) -> Array:
        parameters = self.first_guess()
        for part in (0.1, 0.3, 1.0):
            steps = round(part * len(self.jerks))
            parameters, _ = sysid.optimize(
                parameters, lambda x, p, steps=steps: ([self.residual(x, p, steps)], None, None),
                optimizer="scipy", verbose=False, x_scale="jac", ftol=1e-5, max_iters=60,
            )  # fmt: skip
        self.plant.model = self.compiled(parameters)
        return self.plant.body_values("target")


def _compared(built: float) -> tuple[Array, Array]:
    """The mean seconds of our fit and of theirs, and each one's errors in our sigmas and in the mass, as rms."""
    seconds, errors, masses = np.zeros(2), [], []
    for seed in SEEDS:
        experiment = replace(draw("target", seed), built=built)
        samples = list(Simulation(experiment, seed))
        arrivals = [(sample.stamp - START_STAMP, sample) for sample in samples]
        start = time.perf_counter()
        ours = identify(experiment.guessed_robot(), experiment.settings(), arrivals.__iter__).estimate.bodies["target"]
        between = time.perf_counter()
        with warnings.catch_warnings(), redirect_stdout(None):
            warnings.simplefilter("ignore")
            theirs = Toolbox(experiment, samples).fit()
        seconds += between - start, time.perf_counter() - between
        error = np.array([ours.value, theirs]) - experiment.truth["target"]
        errors.append(error / ours.sigma)
        masses.append(error[:, 0] / experiment.truth["target"][0])
    return seconds / len(SEEDS), np.array([list(map(rms, np.swapaxes(each, 0, 1))) for each in (errors, masses)])


def _described(seconds: Array, errors: Array) -> str:
    (our_time, their_time), ((our_error, their_error), (our_mass, their_mass)) = seconds, errors
    return (
        f"{their_time / our_time:.0f} times faster ({our_time:.2f} s against {their_time:.0f} s); rms error "
        f"{our_error:.2f} sigmas against {their_error:.2f}, and of the mass {our_mass:.2%} against {their_mass:.2%}"
    )


def rows() -> list[Row]:
    ideal_seconds, ideal_errors = _compared(0.0)
    built_seconds, built_errors = _compared(1.0)
    is_met = ideal_seconds[1] >= 30 * ideal_seconds[0] and ideal_errors[0, 0] <= 1.1 * ideal_errors[0, 1]
    return [
        (
            "The fit beside `mujoco.sysid`, ideal robot",
            _described(ideal_seconds, ideal_errors),
            "30 times; as accurate, to 10%",
            bool(is_met),
        ),
        (
            "The same on a robot as built",
            _described(built_seconds, built_errors),
            "as accurate",
            bool(built_errors[0, 0] <= built_errors[0, 1]),
        ),
    ]
