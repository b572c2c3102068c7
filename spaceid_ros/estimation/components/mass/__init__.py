"""Mass models: what the robot's sixteen momentum terms are made of."""

from spaceid_ros.estimation.components.mass.joint_origins import JointOrigins
from spaceid_ros.estimation.components.mass.known_links import KnownLinks
from spaceid_ros.estimation.components.mass.propellant import Propellant
from spaceid_ros.estimation.components.mass.soft_modes import SoftModes
from spaceid_ros.estimation.components.mass.unknown_links import UnknownLinks
from spaceid_ros.estimation.dynamics.mass_model import MassModel

# The unknown links come first, which puts their π last among the constants.
MASS_MODELS: tuple[type[MassModel], ...] = (UnknownLinks, KnownLinks, JointOrigins, Propellant, SoftModes)
