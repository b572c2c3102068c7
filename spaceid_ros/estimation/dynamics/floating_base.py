"""The states of the base's motion."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spaceid_ros.estimation.dynamics.component import Component
from spaceid_ros.estimation.dynamics.variables import ProcessNoise, State, Variable
from spaceid_ros.estimation.significance import VAGUE
from spaceid_ros.model.spatial import Array

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.shooting import Trajectory

ATTITUDE = "attitude"
MOMENTUM = "momentum"
POSITION = "position"
VELOCITY = "velocity"
_OWN_ORIGIN = 1.0  # m and m/s: the prior sigma where no sensor sets the world's origin
ANY_ATTITUDE = 3.0  # rad: a prior sigma that says nothing


class FloatingBase(Component):
    """The base's attitude, and the robot's angular momentum, centre of mass and its velocity, in the world."""

    def variables(self) -> Iterator[Variable]:
        distance = VAGUE if any(each.tracks_place for each in self.settings.sensors) else _OWN_ORIGIN
        yield State(ATTITUDE, "rad", ANY_ATTITUDE, diffuse=True, rotation=True)
        yield State(MOMENTUM, "N m s", VAGUE * self.setup.sizes[4], diffuse=True)
        yield State(POSITION, "m", distance, diffuse=True)
        yield State(VELOCITY, "m/s", distance, diffuse=True)

    def process_noises(self) -> Iterator[ProcessNoise]:
        """Yield the noise of the base's pose.

        Joint motion that the encoders miss, as in backlash, moves the base and leaves the momentum alone.
        """
        for name, state, unit in (("turning slip", ATTITUDE, "rad/s"), ("shifting slip", POSITION, "m/s")):
            yield ProcessNoise(
                name,
                state,
                source="joint motion that the encoders miss",
                sigmas=partial(_while_joints_move, state),
                symptom="The base's pose moves otherwise than its rates say",
                unit=unit,
            )


def _while_joints_move(state: str, trajectory: "Trajectory") -> Array:
    span = trajectory.span
    moving = np.logical_or.reduceat(span.velocities.any(axis=1), span.firsts)
    return np.sqrt(span.durations * moving)[:, None] * trajectory.body.free(is_angular=state == ATTITUDE)
