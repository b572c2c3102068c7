"""Whether the camera shows the held target staying in the hand.

A target that slips keeps the velocity that the hand had then. So each instant since the grasp is a hypothesis, which
says exactly how the target would since have moved against the hand. Its likelihood ratio finds a slow slip long before
any one view does, and also tells when a slip can be ruled out.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from spaceid_ros.control.state.perception import HandView
from spaceid_ros.model.spatial import Array, norm
from spaceid_ros.signals.samples import SECOND

_FIRST_VIEWS = 5  # whose median is where the target sits
_GIVE = np.array([0.008, 0.03])  # m and rad by which a compliant grasp may yield
_SIGMAS = 5.0  # of the camera's noise, over three axes
_FASTEST_SLIP = np.array([0.3, 0.1])  # m/s and rad/s: a pose that changes faster is taken for a flip or a jump
_CONFIRMATION = SECOND  # for which every view must show the target out of its place
_LONGEST_FLIP = 2 * SECOND  # after which a pose that has jumped is believed
_INTERVAL = SECOND // 5 - SECOND // 100  # at least, between the views that are kept
_KEPT_VIEWS = 200  # 40 s of them
_ONSET_STRIDE = 3  # views between two hypotheses, and between two tests
_CLIP = 4.0  # sigmas beyond the give, at which a view's weight stops growing
_OUTLIERS = 2  # views that may happen to point the way of a slip; it must be proven without the strongest
_PROVEN = 12.0  # log likelihood ratio: odds of 160,000 to 1
_RULED_OUT = -3.0  # and of 1 to 20


class _View(NamedTuple):
    stamp: int
    offset: Array  # the grasp point's position and rotation vector, in the hand's frame
    hand: Array  # the hand's position and the sum of its turns, in the inertial frame of a robot without the target
    rotation: Array  # from the hand to inertial axes


class GraspCheck:
    """Watches one grasp."""

    def __init__(self) -> None:
        self._views: deque[_View] = deque(maxlen=_KEPT_VIEWS)
        self._count = 0
        self._seen = 0  # the stamp of the newest view, even if it was not believed
        self._place = np.zeros((2, 3))
        self._out_since: int | None = None
        self._unseen_spin = 0.0
        self.slip: Array | None = None  # m and rad, once it is confirmed

    def unseen_spin(self, now: int) -> float:
        """Return the fastest spin, in rad/s, with which the target may have slipped unnoticed while it is in view."""
        return self._unseen_spin if now - self._seen < _LONGEST_FLIP else 0.0

    def add(self, view: HandView | None, thrust_shift: Array) -> None:
        """Take the camera's newest view, and how far thrust has moved the robot's centre of mass, in m."""
        if view is None or view.stamp - self._seen < _INTERVAL:
            return
        offset = np.array([view.pose[:3, 3], pin.log3(view.pose[:3, :3])])
        noise = np.array(view.noise)
        allowed_jump = _SIGMAS * noise + _FASTEST_SLIP * (view.stamp - self._seen) / SECOND
        self._seen = view.stamp
        turned = np.zeros(3)
        if self._views:
            last = self._views[-1]
            if (norm(offset - last.offset) > allowed_jump).any() and view.stamp - last.stamp < _LONGEST_FLIP:
                return
            turned = last.hand[1] + pin.log3(view.hand_rotation @ last.rotation.T)
        hand = np.array([view.hand_position + thrust_shift, turned])
        self._views.append(_View(view.stamp, offset, hand, view.hand_rotation))
        self._count += 1
        if self._count <= _FIRST_VIEWS:
            self._place = np.median([each.offset for each in self._views], axis=0)
            return
        moved = norm(offset - self._place)
        is_proven = self._count % _ONSET_STRIDE == 0 and self._weigh_onsets(noise)
        if (moved < np.hypot(_GIVE, _SIGMAS * noise)).all():
            self._out_since = None
        elif self._out_since is None:
            self._out_since = view.stamp
        if is_proven or (self._out_since is not None and view.stamp - self._out_since >= _CONFIRMATION):
            self.slip = moved

    def _weigh_onsets(self, noise: Array) -> bool:
        """Return whether a slip at some instant is proven, and note the fastest that is not ruled out."""
        stamps, offsets, hands, rotations = (np.array(column) for column in zip(*self._views, strict=True))
        times = (stamps - stamps[0]) / SECOND
        bound = (_GIVE + _CLIP * noise)[:, None]
        seen = np.clip(offsets - np.median(offsets, axis=0), -bound, bound) @ rotations.swapaxes(1, 2)
        onsets = np.arange(0, len(times) - 2, _ONSET_STRIDE)
        twists = (hands[onsets + 2] - hands[onsets]) / (times[onsets + 2] - times[onsets])[:, None, None]
        since = np.maximum(times - times[onsets, None], 0.0)[..., None, None]
        expected = since * twists[:, None] - (since > 0) * (hands - hands[onsets, None])
        is_beyond_give = (norm(expected[:, -1]) > _GIVE).any(axis=1)
        signals = (expected - expected.mean(axis=1, keepdims=True)) / noise[:, None]
        by_view = np.sort((signals * (seen / noise[:, None] - signals / 2)).sum(axis=(2, 3)), axis=1)
        ratios = by_view.sum(axis=1)
        self._unseen_spin = float(norm(twists[ratios > _RULED_OUT, 1]).max(initial=0.0))
        return bool((by_view[is_beyond_give, :-_OUTLIERS].sum(axis=1) > _PROVEN).any())
