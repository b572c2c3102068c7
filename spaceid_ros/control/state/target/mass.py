"""What a free target's motion has shown of its mass."""

import numpy as np

from spaceid_ros.control.state.target.filter import CENTRE, SHAPE, TargetFilter
from spaceid_ros.estimation.dynamics.priors import TargetPrior
from spaceid_ros.model import inertial
from spaceid_ros.model.spatial import Array, skew


def target_mass(track: TargetFilter, transform_to_link: Array, misalignment: tuple[float, float]) -> TargetPrior:
    """Return what a track knows, in the frame of the link that holds the target.

    `misalignment` is the sigma with which the hand meets the grasp point, in m and rad.
    """
    rotation = transform_to_link[:3, :3]
    motion = track.motion
    metres, radians = misalignment
    covariance = track.inflation * track.covariance
    lever = skew(motion.centre)
    centre_covariance = covariance[CENTRE, CENTRE] + metres**2 * np.eye(3) + radians**2 * lever @ lever.T
    generators = skew(np.eye(3))
    turned = inertial.six_terms(generators @ motion.inertia - motion.inertia @ generators)
    shape_covariance = covariance[SHAPE, SHAPE] + radians**2 * turned.T @ turned
    to_link = inertial.six_terms(rotation @ inertial.tensor(np.eye(6)) @ rotation.T).T
    return TargetPrior(
        rotation @ motion.centre + transform_to_link[:3, 3],
        rotation @ centre_covariance @ rotation.T,
        to_link @ inertial.six_terms(motion.inertia),
        to_link @ shape_covariance @ to_link.T,
    )
