"""Settings of a sensor that gives the base's attitude alone, such as a star tracker."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting


@dataclass(frozen=True)
class AttitudeSettings:
    """The section `attitude`: a star tracker."""

    topic: str = setting(
        "",
        "Attitude in an inertial frame: the `orientation` of a `sensor_msgs/Imu` (it may be the gyro's topic), a "
        "`QuaternionStamped` or a `PoseStamped`.",
    )
    frame: str = setting("", "Link that the sensor sits on. Default: an `Imu` message's frame, or else the base link.")
    noise: float | None = setting(
        None,
        "Noise about the frame's x and y axes, across the boresight, one sigma per sample. Default: the message's "
        "covariance, or else estimated.",
        "rad", 0.0, 1e6,
    )  # fmt: skip
    boresight_noise: float | None = setting(
        None, "Noise about the frame's z axis, the boresight. Default: as `attitude.noise`.", "rad", 0.0, 1e6
    )
    delay: float | None = setting(
        None,
        "How much later the stamps are than the moment they describe. Default: estimated, against the joints.",
        "s", -1.0, 1.0,
    )  # fmt: skip
