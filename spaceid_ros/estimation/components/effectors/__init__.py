"""Effectors: what changes the robot's momentum."""

from spaceid_ros.estimation.components.effectors.bearing import AirBearing
from spaceid_ros.estimation.components.effectors.disturbance import Disturbance, SlowDisturbance
from spaceid_ros.estimation.components.effectors.gravity_gradient import GravityGradient
from spaceid_ros.estimation.components.effectors.magnetorquers import Magnetorquers
from spaceid_ros.estimation.components.effectors.table import AirTable
from spaceid_ros.estimation.components.effectors.thrusters import Thrusters
from spaceid_ros.estimation.components.sensors.magnetometer import MagneticField
from spaceid_ros.estimation.dynamics.effector import Effector

EFFECTORS: tuple[type[Effector], ...] = (
    Disturbance,
    SlowDisturbance,
    Thrusters,
    AirTable,
    AirBearing,
    GravityGradient,
    MagneticField,
    Magnetorquers,
)
