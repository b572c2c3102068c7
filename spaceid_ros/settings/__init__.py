"""All settings. One ROS 2 parameter file serves the nodes and the command line."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from spaceid_ros.devices import Devices
from spaceid_ros.devices.joints import JOINT_NOISE_PREFIX, own_joint_noise
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model.inertial import PARAMETER_NAMES
from spaceid_ros.model.orbit import OrbitSettings
from spaceid_ros.schema import Spec, build, checked, flatten, setting
from spaceid_ros.settings.controller import ControllerSettings
from spaceid_ros.settings.estimation import (
    BearingSettings,
    DisturbanceSettings,
    LightSettings,
    ModeSettings,
    Prior,
    RecursiveSettings,
    TableSettings,
)
from spaceid_ros.settings.log import LogSettings
from spaceid_ros.settings.node import NodeSettings
from spaceid_ros.settings.plan import PlanSettings
from spaceid_ros.settings.tolerance import OWN_PREFIXES, ToleranceSettings, own_tolerances

FORMAT_VERSION = 1
_PRIOR_GROUPS = {"com": PARAMETER_NAMES[1:4], "inertia": PARAMETER_NAMES[4:]}
_OWNED_BY_ROS = ("use_sim_time", "robot_description", "qos_overrides", "start_type_description_service")


@dataclass(frozen=True)
class Settings(Devices):
    """All settings of the estimator, the controller and the planner. `Devices` has the sections of the inputs."""

    format_version: int = setting(FORMAT_VERSION, "Version of this file's format.", "", 1, FORMAT_VERSION)
    identify: tuple[str, ...] = setting((), "Links whose ten inertial parameters are unknown.")
    initial_momentum: str = setting("unknown", "Whether the robot starts without spin.", choices=("unknown", "zero"))
    base_link: str = setting(
        "",
        "The link that floats. Default: the link on a `floating` or `planar` joint, or else the URDF's root, "
        "or the child of a root called `world`.",
    )
    method: str = setting(
        "window",
        "`window` is the full fit. `recursive` (needs odometry) and `light` (gyro and camera) cost less and know less.",
        choices=("window", "recursive", "light"),
    )
    log: LogSettings = field(default_factory=LogSettings)
    tolerance: ToleranceSettings = field(default_factory=ToleranceSettings)
    table: TableSettings = field(default_factory=TableSettings)
    bearing: BearingSettings = field(default_factory=BearingSettings)
    orbit: OrbitSettings = field(default_factory=OrbitSettings)
    modes: ModeSettings = field(default_factory=ModeSettings)
    disturbance: DisturbanceSettings = field(default_factory=DisturbanceSettings)
    recursive: RecursiveSettings = field(default_factory=RecursiveSettings)
    light: LightSettings = field(default_factory=LightSettings)
    node: NodeSettings = field(default_factory=NodeSettings)
    controller: ControllerSettings = field(default_factory=ControllerSettings)
    plan: PlanSettings = field(default_factory=PlanSettings)
    priors: tuple[Prior, ...] = ()

    def in_namespace(self, namespace: str) -> "Settings":
        """Return the same settings with each relative topic in full, as a node in that namespace would resolve it."""
        prefix = f"/{namespace.strip('/')}".rstrip("/")
        sections: dict[str, Any] = {each.section: each.in_namespace(prefix) for each in self.devices}
        return replace(self, **sections)


def parse_settings(tree: Mapping[str, Any]) -> Settings:
    """Return checked settings from nested mappings or dotted keys."""
    flat = {key: value for key, value in flatten(tree).items() if key.partition(".")[0] not in _OWNED_BY_ROS}
    stated = {key: flat.pop(key) for key in list(flat) if key.startswith("prior.")}
    own = own_tolerances({key: flat.pop(key) for key in list(flat) if key.startswith(OWN_PREFIXES)})
    noise = own_joint_noise({key: flat.pop(key) for key in list(flat) if key.startswith(JOINT_NOISE_PREFIX)})
    settings = build(Settings, flat)
    settings = replace(settings, joints=replace(settings.joints, own_noise=noise))
    return replace(settings, priors=_priors(stated), tolerance=replace(settings.tolerance, own=own))


def _priors(flat: Mapping[str, Any]) -> tuple[Prior, ...]:
    """`prior.LINK.NAME_sigma` with an optional `prior.LINK.NAME`; `com` and `inertia` stand for their groups."""
    sigma_of = {f"{name}_sigma": (name,) for name in PARAMETER_NAMES}
    group_sigma_of = {f"{group}_sigma": names for group, names in _PRIOR_GROUPS.items()}
    values: dict[tuple[str, str], float] = {}
    sigmas: dict[tuple[str, str], float] = {}
    for key, raw in sorted(flat.items(), key=lambda item: item[0].rpartition(".")[2] not in group_sigma_of):
        link, _, name = key.removeprefix("prior.").rpartition(".")
        names = {**sigma_of, **group_sigma_of}.get(name)
        if names is None and name not in PARAMETER_NAMES:
            raise unknown(f"parameter in '{key}':", name, [*PARAMETER_NAMES, *sigma_of, *group_sigma_of])
        low = 0.0 if names or name in ("mass", "ixx", "iyy", "izz") else -1e12
        number = checked(Spec(key, float, False, None, "", "", low, 1e12, ()), raw)
        if names is None:
            values[link, name] = number
        else:
            sigmas.update({(link, each): number for each in names})
    for link, name in values.keys() - sigmas.keys():
        raise InputError(f"Setting 'prior.{link}.{name}' needs 'prior.{link}.{name}_sigma' beside it; 0 fixes it.")
    return tuple(Prior(link, name, sigma, values.get((link, name))) for (link, name), sigma in sorted(sigmas.items()))
