"""What the controller has learned of the free target, on its way to the estimator."""

import numpy as np
from geometry_msgs.msg import Point

from spaceid_ros.estimation.dynamics.priors import TargetPrior
from spaceid_ros.msg import TargetEstimate
from spaceid_ros.nodes.base import SpaceidNode
from spaceid_ros.signals.samples import SECOND

TARGET_TOPIC = "target_estimate"


def to_message(prior: TargetPrior, link: str, stamp: int, at_grasp: bool) -> TargetEstimate:
    """Return the message of a prior that is given in the frame of `link`."""
    x, y, z = prior.centre.tolist()
    message = TargetEstimate(
        at_grasp=at_grasp,
        centre=Point(x=x, y=y, z=z),
        centre_covariance=prior.centre_covariance.flatten(),
        shape=prior.shape.copy(),
        shape_covariance=prior.shape_covariance.flatten(),
    )
    message.header.frame_id = link
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
    return message


class TargetPriors:
    """Keeps the prior that the controller publishes as the gripper closes, until the capture is announced."""

    def __init__(self, node: SpaceidNode) -> None:
        self._links = node.settings.identify
        self._prior: TargetPrior | None = None
        node.create_subscription(TargetEstimate, TARGET_TOPIC, self._receive, 10)

    def take(self) -> TargetPrior | None:
        """Return the prior of the grasp that has just been made, if there is one. It serves only once."""
        prior = self._prior
        self._prior = None
        return prior

    def _receive(self, message: TargetEstimate) -> None:
        parts = (
            np.array([message.centre.x, message.centre.y, message.centre.z]),
            np.reshape(message.centre_covariance, (3, 3)),
            np.array(message.shape),
            np.reshape(message.shape_covariance, (6, 6)),
        )
        is_sound = all(np.isfinite(part).all() for part in parts)
        is_usable = message.at_grasp and is_sound and message.header.frame_id in self._links
        self._prior = TargetPrior(*parts) if is_usable else None
