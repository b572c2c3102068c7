"""The whole story on the demo's robot: approach, grasp, identify, detumble."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.signals.samples import SECOND
from spaceid_ros.sim.capture.loop import ClosedLoop
from spaceid_ros.sim.capture.world import HAND, LOAD
from spaceid_ros.sim.plant import LinkState

SURVEY_TIME = 30.0  # s
_COAST_TIME = 5.0  # s with everything off, after which the rates are judged
_MOMENT_PERIOD = SECOND // 5


class Moment(NamedTuple):
    """The truth at one time, and the estimate of the target's mass. SI units."""

    time: float
    phase: str
    position_error: float
    orientation_error: float
    base_rate: float
    target_rate: float
    mass: float
    mass_sigma: float  # infinite while nothing is known
    thrust: float  # of all thrusters together
    target_gap: float  # from the robot
    least_gap: float  # between any two bodies
    base: LinkState
    target: LinkState
    arm: list[Array]  # the position of each joint, and of the hand


class Story:
    """Runs the goals on a closed loop, and keeps moments of it to tell and to draw."""

    def __init__(self, loop: ClosedLoop, on_moment: Callable[[Moment], None] = lambda _: None) -> None:
        self.loop = loop
        self._on_moment = on_moment
        self._arm = [
            k.name for k in parse_urdf(loop.world.scene.urdf).ancestry(HAND)[::-1] if k.joint or k.name == HAND
        ]
        self.moments: list[Moment] = []
        self.capture: Outcome | None = None
        self.rest: Outcome | None = None
        self.grasp_time = self.rest_time = 0.0

    def approach(self) -> Outcome:
        """Run the capture, and return its outcome."""
        self.loop.controller.start_capture()
        self.capture = self.loop.run(self._watch)
        self.grasp_time = self.loop.time
        return self.capture

    def stabilise(self) -> Outcome:
        """Run the survey and the detumbling, watch a little longer, and return the outcome."""
        loop = self.loop
        loop.controller.start_stabilising(SURVEY_TIME)
        self.rest = loop.run(self._watch)
        self.rest_time = loop.time
        while loop.time < self.rest_time + _COAST_TIME:
            loop.tick(self._watch)
        return self.rest

    def to_json(self) -> dict[str, Any]:
        """Return the story as plain data.

        `seconds` is the time of the grasp, and the errors are those then. The rates are those at the end.
        """
        world = self.loop.world
        last = self.moments[-1]
        ended = self.rest or self.capture
        assert ended is not None
        return {
            "format_version": 1,
            "captured": world.holds_target,
            "seconds": self.grasp_time,
            **dict(zip(("position_error", "orientation_error"), world.errors(), strict=True)),
            "reason": ended.reason,
            "message": ended.message,
            "target_mass": {
                "true": float(world.scene.target_values[0]),
                "value": last.mass,
                "sigma": last.mass_sigma if np.isfinite(last.mass_sigma) else None,
            },
            "seconds_to_rest": self.rest_time - self.grasp_time if self.rest and self.rest.success else None,
            "base_rate": last.base_rate,
            "target_rate": last.target_rate,
            "broke_limit": self.loop.broke_limit,
            "least_clearance": min(moment.least_gap for moment in self.moments),
            "contacts": sorted(world.contacts),
            "impulse": world.impulse,
        }

    def _watch(self, loop: ClosedLoop) -> None:
        world = loop.world
        plant = loop.world.plant
        if world.stamp % _MOMENT_PERIOD:
            return
        body = loop.estimate.bodies[LOAD] if loop.estimate and world.holds_target else None
        mass, sigma = (float(body.value[0]), float(body.sigma[0])) if body else (0.0, np.inf)
        moment = Moment(
            loop.time,
            loop.controller.phase,
            *world.errors(),
            *world.rates(),
            mass,
            sigma,
            float(loop.thrust.sum()),
            world.gap(LOAD),
            world.gap(),
            plant.link(plant.base_link),
            world.grasp_point(),
            [plant.link(name).position for name in self._arm],
        )
        self.moments.append(moment)
        self._on_moment(moment)
