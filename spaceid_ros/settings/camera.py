"""Settings of a camera that sees a free target."""

from dataclasses import dataclass

from spaceid_ros.settings.schema import setting

_NOISE = (
    "Noise of the target's {}, one sigma per sample and axis. Default: the message's covariance, or else estimated."
)


@dataclass(frozen=True)
class CameraSettings:
    """The section `camera`: the pose of a free target, seen from the robot."""

    topic: str = setting("", "Pose of a free target: `PoseStamped`, `PoseWithCovarianceStamped`, or `/tf`.")
    frame: str = setting("", "Link that the camera sits on. Default: the message's frame.")
    target_frame: str = setting("", "With `camera.topic: /tf`, the frame of the target. Its parent is the camera's.")
    position_noise: float | None = setting(None, _NOISE.format("position"), "m", 0.0, 1e6)
    orientation_noise: float | None = setting(None, _NOISE.format("orientation"), "rad", 0.0, 1e6)
    delay: float | None = setting(
        None,
        "How much later the stamps are than the moment they describe. Default: estimated, against the joints.",
        "s", -1.0, 1.0,
    )  # fmt: skip
