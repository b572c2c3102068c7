"""The things in the model: sensors, effectors and mass models."""

from spaceid_ros.estimation.components.effectors import EFFECTORS
from spaceid_ros.estimation.components.mass import MASS_MODELS
from spaceid_ros.estimation.components.sensors import SENSORS
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings


def problem_of(robot: Robot, settings: Settings) -> Problem:
    """Return the problem that has every component that the settings call for."""
    return Problem(robot, settings, (*SENSORS, *EFFECTORS, *MASS_MODELS))
