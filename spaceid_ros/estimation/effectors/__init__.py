"""Effectors: what changes the robot's momentum."""

from spaceid_ros.estimation.effectors.base import Effector
from spaceid_ros.estimation.effectors.disturbance import Disturbance, SlowDisturbance
from spaceid_ros.estimation.effectors.gravity_gradient import GravityGradient
from spaceid_ros.estimation.effectors.table import AirTable
from spaceid_ros.estimation.effectors.thrusters import Thrusters

EFFECTORS: tuple[type[Effector], ...] = (Disturbance, SlowDisturbance, Thrusters, AirTable, GravityGradient)
