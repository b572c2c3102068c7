"""The public Python API. What is not named here may change in any release."""

from spaceid_ros.control.controller import Command, Controller
from spaceid_ros.control.tasks.task import Outcome
from spaceid_ros.errors import InputError
from spaceid_ros.estimation.results.estimate import BodyEstimate, Estimate
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.files.plan_file import read_plan
from spaceid_ros.files.settings_file import read_settings
from spaceid_ros.files.state import load_state, save_state
from spaceid_ros.files.urdf_file import read_robot
from spaceid_ros.settings import parse_settings
from spaceid_ros.signals.samples import (
    AttitudeSample,
    CameraSample,
    ImuSample,
    JointSample,
    PoseSample,
    ThrustSample,
    TwistSample,
    WrenchSample,
)

__all__ = [
    "AttitudeSample",
    "BodyEstimate",
    "CameraSample",
    "Command",
    "Controller",
    "Estimate",
    "Estimator",
    "ImuSample",
    "InputError",
    "JointSample",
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
