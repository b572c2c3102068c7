"""The robot's sensors and actuators. Each is one class, which is also its section of the settings."""

from dataclasses import dataclass, field, fields

from spaceid_ros.devices.attitude import Attitude
from spaceid_ros.devices.base.commanded import CommandedDevice
from spaceid_ros.devices.base.device import Device
from spaceid_ros.devices.base.sensor import SensorDevice
from spaceid_ros.devices.camera import Camera
from spaceid_ros.devices.imu import Imu
from spaceid_ros.devices.joints import Joints
from spaceid_ros.devices.magnetometer import Magnetometer
from spaceid_ros.devices.magnetorquers import Magnetorquers
from spaceid_ros.devices.odometry import Odometry
from spaceid_ros.devices.thrusters import Thrusters
from spaceid_ros.errors import InputError


@dataclass(frozen=True)
class Devices:
    """The list of devices, each under the name of its section. `Settings` inherits it."""

    imu: Imu = field(default_factory=Imu)
    joints: Joints = field(default_factory=Joints)
    odometry: Odometry = field(default_factory=Odometry)
    attitude: Attitude = field(default_factory=Attitude)
    camera: Camera = field(default_factory=Camera)
    thrusters: Thrusters = field(default_factory=Thrusters)
    magnetometer: Magnetometer = field(default_factory=Magnetometer)
    magnetorquers: Magnetorquers = field(default_factory=Magnetorquers)

    @property
    def devices(self) -> list[Device]:
        """Every device, with its settings, whether it is in use or not."""
        return [getattr(self, item.name) for item in fields(Devices)]

    @property
    def sensors(self) -> list[SensorDevice]:
        """The devices in use whose readings the fit explains."""
        return [each for each in self.devices if isinstance(each, SensorDevice) and each.topics]

    @property
    def commanded(self) -> list[CommandedDevice]:
        """The devices in use whose commands drive the robot."""
        return [each for each in self.devices if isinstance(each, CommandedDevice) and each.topics]

    @property
    def topics(self) -> dict[str, str]:
        """The topic of each input in use, by source. A device's first source has the name of its section."""
        return {source: topic for each in self.devices for source, topic in each.topics.items()}

    def device_of(self, source: str) -> Device:
        """Return the device that a source belongs to."""
        return next(each for each in self.devices if source in each.inputs())

    def require_a_sensor(self) -> None:
        """Raise `InputError` unless some sensor shows how the base moves."""
        if not any(each.shows_motion for each in self.sensors):
            able = (each for each in DEVICES if isinstance(each, SensorDevice) and each.shows_motion)
            keys = ", ".join(f"'{each.section}.topic'" for each in able)
            raise InputError(f"No sensor watches the base. Set at least one of {keys}.")


DEVICES = tuple(Devices().devices)  # with their default settings
