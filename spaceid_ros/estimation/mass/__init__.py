"""Mass models: what the robot's sixteen momentum terms are made of."""

from spaceid_ros.estimation.mass.base import MassModel
from spaceid_ros.estimation.mass.joint_origins import JointOrigins
from spaceid_ros.estimation.mass.known_links import KnownLinks
from spaceid_ros.estimation.mass.propellant import Propellant
from spaceid_ros.estimation.mass.soft_modes import SoftModes
from spaceid_ros.estimation.mass.unknown_links import UnknownLinks

# The unknown links come first, which puts their π last among the constants.
MASS_MODELS: tuple[type[MassModel], ...] = (UnknownLinks, KnownLinks, JointOrigins, Propellant, SoftModes)
