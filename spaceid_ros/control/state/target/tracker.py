"""Which sightings make up the target's track.

Sightings that the track rejects start a rival. A run of flipped marker poses is such a rival, and dies with the run.
"""

import numpy as np
import pinocchio as pin

from spaceid_ros.control.state.target.filter import CENTRE, Sighting, TargetFilter, TrackModel, Viewpoint
from spaceid_ros.control.state.target.motion import TargetMotion
from spaceid_ros.model.spatial import Array
from spaceid_ros.signals.samples import SECOND

_SIGHTINGS_TO_TRUST = 4  # before a track is steered by, so that no single wild pose is,
_TIME_TO_TRUST = 3 * SECOND // 2  # and the time that they must cover to show its velocity
_LEAST_FLIP = 0.14  # rad: a marker's other pose lies further off, and a target that was pushed does not turn at once
_PREDICTION_STEP = SECOND // 5  # in which the covariance is carried on between sightings
_MEMORY = 30 * SECOND  # for which a target that is no longer seen is still kept clear of


def _is_established(track: TargetFilter) -> bool:
    return track.count >= _SIGHTINGS_TO_TRUST and track.last.stamp - track.first_stamp >= _TIME_TO_TRUST


class Tracker:
    """The target is lost after `timeout` nanoseconds without a sighting that fits."""

    def __init__(self, timeout: int, model: TrackModel) -> None:
        self._timeout = timeout
        self._model = model
        self.track: TargetFilter | None = None  # at the last sighting that it took
        self._rival: TargetFilter | None = None
        self._ahead: TargetFilter | None = None  # the track, carried on to about the present

    def forget(self) -> None:
        """Drop the track."""
        self.track = None
        self._rival = None
        self._ahead = None

    @property
    def first_stamp(self) -> int | None:
        """The stamp of the track's first sighting, which tells one track from the next."""
        return self.track.first_stamp if self.track else None

    @property
    def is_disputed(self) -> bool:
        """Whether the latest sighting did not fit."""
        return self._rival is not None

    @property
    def centre_sigma(self) -> float:
        """The sigma of the target's centre of mass on its worst axis, in m. There must be a track."""
        assert self.track is not None
        return float(abs(self.track.covariance.diagonal()[CENTRE]).max()) ** 0.5

    def unseen_for(self, now: int) -> float:
        """Return the seconds since the last sighting that fitted."""
        return (now - self.track.last.stamp) / SECOND if self.track else np.inf

    def sees(self, now: int) -> bool:
        """Return whether the target is not lost."""
        return self.unseen_for(now) <= self._timeout / SECOND

    def remembers(self, now: int) -> bool:
        """Return whether the target was seen lately enough to say roughly where it is."""
        return self.unseen_for(now) <= (self._timeout + _MEMORY) / SECOND

    def is_trusted(self, now: int) -> bool:
        """Return whether the track is good enough to steer by."""
        return self.track is not None and self.sees(now) and _is_established(self.track)

    def add(self, sighting: Sighting, weights: Array, may_start: bool = True) -> bool:
        """Take a sighting, and return whether it fitted the track. Without `may_start`, it starts no rival."""
        latest = self._rival or self.track
        if latest and sighting.stamp <= latest.last.stamp:
            return False
        track = self.track.reweighed(weights) if self.track and self.sees(sighting.stamp) else None
        if track and (updated := track.updated(sighting)):
            self._adopt(updated)
            return True
        if may_start:
            rival = self._rival if self._rival and sighting.stamp - self._rival.stamp <= self._timeout else None
            self._rival = (rival and rival.reweighed(weights).updated(sighting)) or TargetFilter(
                sighting, weights, self._model
            )
            if track is None or _overrules(self._rival, track):
                self._adopt(self._rival)
        return False

    def at(self, stamp: int, weights: Array, viewpoint: Viewpoint) -> tuple[TargetMotion, tuple[float, float]]:
        """Return the target's motion at a time, as it appears from where the camera then is. There must be a track.

        The sigmas that follow it are of that position and orientation on their worst axes, in m and rad.
        """
        ahead = self._carried_to(stamp).reweighed(weights)
        motion, sigmas = ahead.apparent(viewpoint)
        return motion.after((stamp - ahead.stamp) / SECOND), sigmas

    def _adopt(self, track: TargetFilter) -> None:
        self.track = track
        self._ahead = track
        self._rival = None

    def _carried_to(self, stamp: int) -> TargetFilter:
        assert self._ahead is not None
        if (steps := (stamp - self._ahead.stamp) // _PREDICTION_STEP) > 0:
            self._ahead = self._ahead.predicted(self._ahead.stamp + steps * _PREDICTION_STEP)
        return self._ahead


def _overrules(rival: TargetFilter, track: TargetFilter) -> bool:
    """Return whether a rival has more sightings than the track, or shows for long enough that the target has moved."""
    if rival.count > track.count:
        return True
    if not _is_established(rival):
        return False
    expected = track.motion.after((rival.stamp - track.stamp) / SECOND)
    return bool(np.linalg.norm(pin.log3(expected.rotation.T @ rival.motion.rotation)) < _LEAST_FLIP)
