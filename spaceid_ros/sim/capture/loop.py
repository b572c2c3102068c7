"""World, estimator and controller in one loop, wired as the three nodes are, and judged by the true state."""

from collections.abc import Callable

import numpy as np

from spaceid_ros.control.controller import Controller
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.devices.thrusters import ThrustSample
from spaceid_ros.estimation.results.estimate import Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.signals.samples import SECOND, Sample
from spaceid_ros.sim.capture.scenes import settings_tree
from spaceid_ros.sim.capture.world import MISSED, TICK, World

_ESTIMATE_PERIOD = SECOND // 2


class ClosedLoop:
    """Give `controller` a goal, then `run`. Without `self_tuning` there is no estimator, and the first guess stands."""

    def __init__(self, world: World, self_tuning: bool = True, settings: Settings | None = None) -> None:
        self.world = world
        self.settings = settings or parse_settings(settings_tree(world.scene))
        robot = parse_urdf(world.scene.urdf).with_values(world.scene.guess)
        self.controller = Controller(robot, self.settings)
        self.estimator = Estimator(robot, self.settings) if self_tuning else None
        self.estimate: Estimate | None = None
        self.recording: list[Sample] | None = None  # set it to a list to keep the samples
        self.limit_use = np.zeros(3)  # the most of any joint's true position, velocity and acceleration over its limit
        self.thrust = np.zeros(len(world.scene.thrusters))
        self._first_stamp = world.stamp

    @property
    def time(self) -> float:
        """The simulated seconds since the loop began."""
        return (self.world.stamp - self._first_stamp) / SECOND

    @property
    def broke_limit(self) -> bool:
        """Whether any joint has passed a limit of position, velocity or acceleration."""
        return bool((self.limit_use > 1).any())

    def run(self, watch: Callable[["ClosedLoop"], None] | None = None) -> Outcome:
        """Run until the goal ends. `watch` is called once a tick, when the controller has had its turn."""
        while self.controller.outcome is None:
            self.tick(watch)
        return self.controller.outcome

    def tick(self, watch: Callable[["ClosedLoop"], None] | None = None) -> None:
        """Read the sensors, step estimator and controller, and advance the world by one tick."""
        world = self.world
        controller = self.controller
        for sample in world.read():
            controller.add(sample, world.stamp)
            self._publish(sample)
        if self.estimator and world.stamp % _ESTIMATE_PERIOD == 0:
            self.estimate = self.estimator.estimate()
            controller.take_up(self.estimate)
        command = controller.step(world.stamp)
        if command and (command.thrust != self.thrust).any():
            self.thrust = command.thrust
            self._publish(ThrustSample(world.stamp, world.scene.thrusters, self.thrust.tolist()))
        if watch:
            watch(self)
        if command and command.close_gripper:
            self._grip()
        before = world.plant.joint_velocities
        world.advance(command.velocity if command else np.zeros_like(before), self.thrust)
        limits = controller.limits
        rates = world.plant.joint_velocities
        travel = (2 * world.plant.joint_positions - limits.upper - limits.lower) / (limits.upper - limits.lower)
        use = abs(np.array([travel, rates / limits.velocity, (rates - before) / TICK / limits.acceleration]))
        self.limit_use = np.maximum(self.limit_use, use.max(axis=1))

    def _publish(self, sample: Sample) -> None:
        if self.estimator:
            self.estimator.add(sample)
        if self.recording is not None:
            self.recording.append(sample)

    def _grip(self) -> None:
        held = self.world.grasp()
        self.controller.gripper_answered(held, MISSED)
        if held and self.estimator:
            self.estimator.announce("capture", self.controller.target_prior())
