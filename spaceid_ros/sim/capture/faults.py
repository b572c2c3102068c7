"""What can go wrong with the sensors and the drivers of a simulated robot."""

from dataclasses import dataclass, field

import numpy as np

from spaceid_ros.devices.camera import CameraSample
from spaceid_ros.model.spatial import Array, exp, from_quaternion, to_quaternion
from spaceid_ros.signals.samples import Sample

_FLIP = 0.4  # rad between the two poses of a flat marker


@dataclass
class Faults:
    """Change the fields at any time. Sensors are named by the class of their samples."""

    frozen: set[type] = field(default_factory=set)  # they repeat their last reading under fresh stamps
    silent: set[type] = field(default_factory=set)
    flipped_frames: int = 0  # the next camera frames that show the marker's other pose
    blocked_joints: set[int] = field(default_factory=set)
    swapped_thrusters: list[tuple[int, int]] = field(default_factory=list)  # whose leads are crossed
    _last: dict[type, Sample] = field(default_factory=dict)

    def sensed(self, samples: list[Sample], marker: Array) -> list[Sample]:
        """Return the samples as the faulty sensors give them. `marker` is its place in the target's frame."""
        found = []
        for sample in samples:
            kind = type(sample)
            if isinstance(sample, CameraSample) and self.flipped_frames:
                self.flipped_frames -= 1
                sample = _flipped(sample, marker)
            if kind in self.frozen and kind in self._last:
                sample = self._last[kind]._replace(stamp=sample.stamp)
            self._last[kind] = sample
            if kind not in self.silent:
                found.append(sample)
        return found

    def driven(self, joint_velocity: Array, thrust: Array) -> tuple[Array, Array]:
        """Return the commands as the faulty drivers carry them out."""
        joint_velocity = joint_velocity.copy()
        joint_velocity[list(self.blocked_joints)] = 0.0
        thrust = thrust.copy()
        for first, second in self.swapped_thrusters:
            thrust[[first, second]] = thrust[[second, first]]
        return joint_velocity, thrust


def _flipped(sample: CameraSample, marker: Array) -> CameraSample:
    rotation = from_quaternion(sample.xyzw)
    turned = exp(np.array([_FLIP, 0.0, 0.0])) @ rotation
    position = sample.position + (rotation - turned) @ marker
    return sample._replace(position=position.tolist(), xyzw=to_quaternion(turned).tolist())
