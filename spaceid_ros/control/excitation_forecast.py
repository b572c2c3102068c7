"""The covariance that the estimator will report after a flight: its own filter, run on readings yet to be taken."""

import numpy as np

from spaceid_ros.control.excitation_flight import Flight
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.disturbance import Disturbance
from spaceid_ros.estimation.estimate import Estimate
from spaceid_ros.estimation.noise import Trust
from spaceid_ros.estimation.problem import PUSHES, Problem
from spaceid_ros.estimation.stretch import Linearised, Stretch
from spaceid_ros.estimation.summary import covariance_factor, summarise
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import EYE, Array, apply, log
from spaceid_ros.settings import Settings
from spaceid_ros.signals.channels import CHANNELS
from spaceid_ros.signals.robust import FINEST_NOISE
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.signals.span import Readings, Span, packed

SEGMENT_STEPS = 4  # a flight's steps per span must be a multiple of this
_KNOWN = 1e-15  # of a vague spread


class Forecast:
    """Each step of a flight has one reading per channel, whose noise stands for all the real ones in that step."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        if not settings.identify:
            raise InputError(f"Set 'identify' to the links to plan for. Valid choices: {', '.join(robot.links)}.")
        self.problem = Problem(robot, settings)
        self.notes: list[str] = []
        self._channels: dict[str, tuple[str, float]] = {}  # link, and noise per √Hz
        used = {"odometry" if source == "twist" else source for source in settings.topics}
        lacking = []
        for name, (sensor, key, *_) in CHANNELS.items():
            section = getattr(settings, sensor)
            noise, link = getattr(section, key), section.frame or ("" if sensor == "camera" else robot.base_link)
            if sensor not in used or (name == "acceleration" and noise is None):
                continue
            if noise is None or not link:
                lacking.append(f"'{sensor}.{key if link else 'frame'}'")
            else:
                density = max(noise, FINEST_NOISE) / np.sqrt(getattr(settings.plan, f"{sensor}_rate"))
                self._channels[name] = robot.link(link, f"link in '{sensor}.frame':").name, density
        keys = ", ".join(dict.fromkeys(lacking))
        if not self._channels:
            raise InputError(f"A plan has no messages to learn the sensors from. Set {keys}.")
        if lacking:
            self.notes.append(f"The plan does not count on readings for which the settings lack {keys}.")
        if settings.method != "window":
            self.notes.append(f"The sigmas are those of 'method: window'; '{settings.method}' will know less.")
        self._disturbance = Disturbance(self.problem, online=False)
        spread = self._disturbance.first_spread().copy()
        if settings.initial_momentum == "zero":
            spread[self.problem.blocks["momentum"]] *= _KNOWN
        self._prior = np.eye(len(spread), len(spread) + 1) / spread[:, None]

    def root(self, flight: Flight, noise_factor: float = 1.0) -> Array:
        """The triangular R with information RᵀR on the unknown links' π."""
        problem, span = self.problem, self._span(flight)
        knots, none = self._knots(flight), np.zeros((len(span), len(CHANNELS)), bool)
        stretch = Stretch(span, knots, np.zeros((len(span), PUSHES)), np.zeros(knots.shape, bool), none)
        linearised = Linearised(problem, stretch, problem.guess)
        trust = {
            name: Trust(each.sigma, noise_factor, np.ones(len(each), bool), 1 / (noise_factor * each.sigma))
            for name, each in span.readings.items()
        }
        forward = linearised.chain(trust).filter(self._prior, *self._disturbance.spreads(span, linearised.loose))
        return forward.roots[-1][problem.bodies, problem.bodies]

    def estimate(self, flight: Flight) -> Estimate:
        """The URDF's guess, with the sigmas to expect."""
        problem = self.problem
        factor = covariance_factor(self.root(flight), problem.guess, problem.stated)
        return summarise(problem, problem.guess, factor, flight.basis[-1], 0, problem.stated)

    def _span(self, flight: Flight) -> Span:
        steps, count, problem = SEGMENT_STEPS, len(flight.times) // SEGMENT_STEPS, self.problem
        instants = (steps * np.arange(count)[:, None] + np.arange(steps + 1)).ravel()  # the flight's, of each node
        nodes = np.flatnonzero(np.arange(len(instants)) % (steps + 1) < steps)
        gains = problem.settings.thrusters.names if "gains" in problem.blocks else ()
        wrench = np.zeros((len(instants), 6, 1 + len(gains)))
        if flight.plan.thrusters:
            shares = np.array([[1, *(name == gain for gain in gains)] for name in flight.plan.thrusters], float)
            wrench[nodes] = (flight.unit_wrenches * flight.thrust[:, :, None]).swapaxes(1, 2) @ shares
        mounts = {link: packed(flight.kinematics.frame(link)) for link in {link for link, _ in self._channels.values()}}
        readings, zeros = {}, np.zeros((len(nodes), 3))
        for name, (link, density) in self._channels.items():
            value = np.broadcast_to(EYE, (len(nodes), 3, 3)) if name.endswith("orientation") else zeros
            sigma = zeros + density / np.sqrt(flight.step)
            readings[name] = Readings(nodes, value, sigma, zeros[:, 0], mounts[link][:-1], mounts[link][1:])
        clock = flight.times[instants]
        stamps = np.round(clock * SECOND).astype(np.int64)
        return Span(
            stamps.reshape(count, -1)[:, [0, -1]],
            np.full(count, steps + 1),
            fresh=np.arange(count) == 0,
            excited=np.ones(count, bool),
            blur=np.zeros((count, 1, 6, flight.basis.shape[2])),
            stamps=stamps,
            clock=clock,
            basis=flight.basis[instants],
            wrench=wrench,
            kink=np.zeros(len(stamps), bool),
            readings=readings,
        )

    def _knots(self, flight: Flight) -> Array:
        problem, blocks, starts = self.problem, self.problem.blocks, slice(0, -1, SEGMENT_STEPS)
        rotations = flight.rotations()
        position, velocity = flight.centre_motion(rotations)
        knots = np.zeros((len(rotations[starts]), problem.size))
        knots[:, problem.bodies], knots[:, blocks["attitude"]] = problem.guess, log(rotations[starts])
        knots[:, blocks["momentum"]] = apply(rotations[starts], flight.momentum[starts, 1])
        knots[:, blocks["position"]], knots[:, blocks["velocity"]] = position[starts], velocity[starts]
        if "camera_position" in self._channels:
            camera = flight.kinematics.placement(self._channels["camera_position"][0])[0, :3]
            sight = camera @ [0, 0, problem.settings.plan.target_distance, 1]
            knots[:, blocks["target_centre"]] = sight - flight.body.centre[0]
        return knots
