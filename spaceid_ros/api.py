"""The public Python API. What is not named here may change in any release."""

from spaceid_ros.control.controller import Command, Controller
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.devices.attitude import AttitudeSample
from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.devices.imu import ImuSample
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.devices.magnetometer import MagneticFieldSample
from spaceid_ros.devices.magnetorquers import DipoleSample, NetDipoleSample
from spaceid_ros.devices.odometry import PoseSample, TwistSample
from spaceid_ros.devices.thrusters import ThrustSample, WrenchSample
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import BodyEstimate, Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.files.plan_file import read_plan
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.files.state import load_state, save_state
from spaceid_ros.files.urdf_file import read_robot
from spaceid_ros.settings import parse_settings

__all__ = [
    "AttitudeSample",
    "BodyEstimate",
    "CameraSample",
    "Command",
    "Controller",
    "DipoleSample",
    "Estimate",
    "Estimator",
    "ImuSample",
    "InputError",
    "JointSample",
    "MagneticFieldSample",
    "NetDipoleSample",
    "Outcome",
    "PoseSample",
    "ThrustSample",
    "TwistSample",
    "WrenchSample",
    "load_state",
    "parse_settings",
    "read_plan",
    "read_robot",
    "read_settings",
    "save_state",
]
