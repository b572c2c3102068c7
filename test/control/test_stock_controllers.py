"""Each command form in closed loop with ros2_control's laws and a lagging servo, judged by the true state."""

import numpy as np
import pytest
from stock_controllers import SERVO_LAG, UPDATE_PERIOD, ForwardController, Point, TrajectoryController

from spaceid_ros.control.actuators.streaming import COASTING_TIME, held_position, stopping_trajectory
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.scenes import servicer_scene
from spaceid_ros.sim.capture.world import TICK, World

DRIVERS = {
    "velocity": lambda: ForwardController("velocity"),
    "position": lambda: ForwardController("position"),
    "trajectory": TrajectoryController,
    "trajectory on velocities": lambda: TrajectoryController("velocity", gain=5.0),
}


class DrivenLoop(ClosedLoop):
    """The commands reach the plant through a stock controller, up to `jitter` seconds late.

    Its clock is `skew` seconds ahead. On a position interface, the joints report no velocity.
    """

    def __init__(self, form, seed, jitter=0.015, skew=0.0, self_tuning=False):
        super().__init__(World(servicer_scene(seed), seed, start_stamp=1000 * SECOND), self_tuning)
        self.driver, self.is_alive = DRIVERS[form](), True
        self._jitter, self._skew, self._rng = jitter, skew, np.random.default_rng(seed)
        self._now, self._in_transit = self.world.stamp / SECOND, []
        self._step, self.controller.step = self.controller.step, self._step_and_send
        self._follow, self.world.plant.follow = self.world.plant.follow, self._drive
        if self.driver.interface == "position":
            read = self.world.read
            self.world.read = lambda: [s._replace(velocity=[]) if isinstance(s, JointSample) else s for s in read()]

    def _step_and_send(self, stamp):
        command = self._step(stamp)
        if command and command.position is not None and self.is_alive:
            self._in_transit.append((self._now + self._rng.uniform(0, self._jitter), stamp, command))
        return command

    def _deliver(self, stamp, command):
        if isinstance(self.driver, TrajectoryController):
            limit = self.settings.controller.max_acceleration
            start, points = stopping_trajectory(stamp, command.position, command.velocity, limit)
            self.driver.receive(start / SECOND, [Point(*point) for point in points], self._now + self._skew)
        elif self.driver.interface == "position":
            self.driver.receive(held_position(command.position, command.velocity, TICK))
        else:
            self.driver.receive(command.velocity)

    def _drive(self, tick, _):
        assert tick == UPDATE_PERIOD
        while self._in_transit and self._in_transit[0][0] <= self._now:
            self._deliver(*self._in_transit.pop(0)[1:])
        plant = self.world.plant
        self._follow(tick, self.driver.update(self._now + self._skew, plant.joint_positions, plant.joint_velocities))
        self._now += tick

    def travel_in(self, seconds):
        """The furthest that a joint gets from where it is now."""
        start, furthest = self.world.plant.joint_positions, 0.0
        for _ in range(round(seconds / TICK)):
            self.tick()
            furthest = max(furthest, abs(self.world.plant.joint_positions - start).max())
        return furthest


@pytest.mark.parametrize(
    ("form", "seed", "skew"),
    [("velocity", 0, 0), ("position", 1, 0), ("trajectory", 2, -0.04), ("trajectory on velocities", 3, 0.04)],
)
def test_a_stock_controller_captures_and_ends_where_it_stands(form, seed, skew):
    loop = DrivenLoop(form, seed, skew=skew)
    loop.controller.start_capture()
    outcome = loop.run()
    assert outcome.reason == "captured", outcome
    distance, angle = loop.world.errors()
    assert distance < 0.005 and angle < np.radians(2)
    # A joint that lags its braking command by T is left with a T² to go.
    assert loop.travel_in(1.0) < loop.settings.controller.max_acceleration * (SERVO_LAG + TICK) ** 2
    assert abs(loop.world.plant.joint_velocities).max() < 1e-4


def test_a_trajectory_keeps_the_acceleration_limit_despite_jitter_and_stops_the_arm_if_the_node_dies():
    loop = DrivenLoop("trajectory", 0)
    loop.controller.start_survey(30.0)
    while loop.time < 5:
        loop.tick()
    speed = abs(loop.world.plant.joint_velocities).max()
    loop.is_alive = False
    travel = loop.travel_in(2.0)
    assert speed > 0.1 and abs(loop.world.plant.joint_velocities).max() < 1e-4
    assert travel < speed * (2 * COASTING_TIME + speed / loop.settings.controller.max_acceleration)
    assert not loop.broke_limit, loop.limit_use
