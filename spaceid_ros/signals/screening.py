"""The one gate that samples pass on their way to the estimator or the controller.

It takes out what a sensor did not measure: old readings, placeholders, clipped axes, axes that the message marks as
unused, and names that the robot lacks. It needs no model of the motion, so wrong but live readings are left to the fit.
It also brings each sample into our conventions, where the settings state others.
"""

from collections.abc import Callable
from functools import partial
from math import inf, isfinite, nan
from typing import Any

from spaceid_ros.devices.base.commanded import CommandedDevice
from spaceid_ros.devices.base.conventions import UNMEASURED_VARIANCE, Mender
from spaceid_ros.devices.base.sensor import Blank, Channel, SensorDevice
from spaceid_ros.devices.joints import JointSample
from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings
from spaceid_ros.signals.channels import Shown
from spaceid_ros.signals.faults import FaultLog
from spaceid_ros.signals.frames import Frames
from spaceid_ros.signals.placeholders import IdleJointPublisher, UnfilledFields
from spaceid_ros.signals.repeats import CLEAR_CHANGE, FALSE_ALARM, Lively, Repeats
from spaceid_ros.signals.samples import SECOND, Floats, Sample, StaticFrame, check_shape
from spaceid_ros.signals.timeline import LATEST

_STUCK = SECOND  # a copy as old as this is worth a warning
_COARSEST_STEP = 5.0  # times a channel's coarse noise; larger jumps between steady values are an ideal robot's motion
_COARSEST_JOINT_STEPS = (0.05, 0.25)  # rad or m, and per second; likewise
_LEAST_TRAVEL = 1e-6  # rad or m; a simulator's joint at rest reports speeds that are only round-off
_EXACT = 1e-3  # of a held velocity; a position that follows it so closely shows an ideal servo, and no dead sensor
_FRAME_MAJORITY = 2  # another frame takes over at this many times the messages, so two sensors never take turns
_FRAME_SILENCE = 2 * SECOND  # after which a frame has been given up, as when its driver is replaced
_MOST_NAMES = 100  # frames or actuators that are remembered
_ALL_AXES = (0, 1, 2)


class Screen:
    """`frames` must hear the `StaticFrame`s. Faults are counted and named in `log`."""

    def __init__(self, robot: Robot, settings: Settings, frames: Frames, log: FaultLog) -> None:
        self._frames = frames
        self._log = log
        self._sensors: dict[type, _SensorScreen] = {}
        self._gates: dict[type, Callable[[Any], Sample | None]] = {JointSample: self._live_joints}
        for device in settings.devices:
            if isinstance(device, SensorDevice):
                self._sensors |= {kind: _SensorScreen(kind, device, robot.base_link, log) for kind in device.samples}
            elif isinstance(device, CommandedDevice):
                self._gates[device.by_link] = partial(self._known_links, device)
                self._gates[device.net] = partial(self._in_known_frame, device)
        self._gates |= {kind: each.passed for kind, each in self._sensors.items()}
        self._menders = {kind: each for device in settings.devices for kind, each in device.menders(robot).items()}
        for kind, mend in self._menders.items():
            if kind in self._sensors:
                self._sensors[kind].mend = mend
            else:
                self._gates[kind] = partial(_mended_first, mend, self._gates[kind])
        self._joints = {name: _JointScreen(name, log) for name in robot.joint_index}
        self._idle = IdleJointPublisher(log)
        self._placed: set[str] = set()
        self._lively = Lively()
        self._names: list[str] = []  # of the joints in the last message

    def passed(self, sample: Sample) -> Sample | None:
        """Return the part of a sample that was measured, or None. Raises `InputError` for a vector of the wrong length.

        An axis that was not measured keeps its value and gets an infinite variance. A joint or actuator is left out.
        """
        check_shape(sample)
        return sample if isinstance(sample, StaticFrame) else self._gates[type(sample)](sample)

    def passed_for_control(self, sample: Sample) -> Sample | None:
        """Return the sample if a control law can steer by it, or None.

        It needs every axis of each channel that `steers`.

        Copies pass, as do all joint states: a supervisor knows the commands too, and must see a sensor freeze.
        """
        check_shape(sample)
        mended = self._menders[type(sample)](sample) if type(sample) in self._menders else sample
        if (sensor := self._sensors.get(type(sample))) is None:
            return mended
        passed = sensor.passed(sample, keep_copies=True)
        if passed is None or passed.variance is None:
            return passed
        return None if any(passed.variance[axis] == inf for axis in sensor.steering_axes) else mended

    def shown(self, channel: str) -> Shown:
        """Return the quantisation and the range that a channel has shown so far."""
        (screen,) = (sensor.channels[channel] for sensor in self._sensors.values() if channel in sensor.channels)
        # This is the largest of three. Of a quaternion's four terms, which hold half the angle, one hardly changes.
        noise = sorted(trace.lasting_rounding_noise() for trace in screen.repeats.traces)[2]
        return Shown(2 * noise if screen.is_orientation else noise, frozenset(screen.limits))

    def joint_rounding_noise(self, name: str) -> tuple[float, float]:
        """Return the rounding noise of a joint's position and of its velocity, or 0 where none has shown."""
        position, velocity = self._joints[name].repeats.traces
        return position.rounding_noise(), velocity.lasting_rounding_noise()

    def _live_joints(self, sample: JointSample) -> JointSample | None:
        if self._idle.sent(sample):
            return None
        names = list(sample.names)
        is_whole = names == self._names and len(sample.position) == len(sample.velocity) == len(names)
        if self._lively.takes(sample.stamp, (*sample.position, *sample.velocity) if is_whole else ()):
            return sample
        passed = self._judged_joints(sample)
        if is_whole and len(self._joints.keys() & names) == len(names):
            self._lively.watch([self._joints[name].repeats for name in names])
        self._names = names
        return passed

    def _judged_joints(self, sample: JointSample) -> JointSample | None:
        count = len(sample.names)
        positions = [*sample.position, *[nan] * (count - len(sample.position))]
        velocities = [*sample.velocity, *[nan] * (count - len(sample.velocity))]
        old = []
        for index, name in enumerate(sample.names):
            if (joint := self._joints.get(name)) is None:
                continue
            if joint.is_old(sample.stamp, positions[index], velocities[index]):
                old.append(index)
            elif joint.has_dead_velocity():
                velocities[index] = nan
                sample = sample._replace(velocity=velocities)
        if not old:
            return sample
        self._log.count("resent")
        live = [index for index in range(count) if index not in old]
        if not live:
            return None
        names = [sample.names[index] for index in live]
        return JointSample(sample.stamp, names, [positions[i] for i in live], [velocities[i] for i in live])

    def _known_links(self, device: CommandedDevice, sample: Any) -> Sample:
        stamp, names, levels = sample
        if self._placed.issuperset(names):
            return sample
        known = [pair for pair in zip(names, levels, strict=False) if self._is_placed(device, pair[0])]
        return device.by_link(stamp, [name for name, _ in known], [level for _, level in known])

    def _in_known_frame(self, device: CommandedDevice, sample: Any) -> Sample | None:
        return sample if self._is_placed(device, device.frame or sample.frame) else None

    def _is_placed(self, device: CommandedDevice, name: str) -> bool:
        if name not in self._placed:
            try:
                self._frames.locate(name, device.noun)
            except InputError as error:
                self._log.count(f"unknown_{device.noun}")
                self._log.warn(f"{error} Its commands are left out.")
                return False
            if len(self._placed) < _MOST_NAMES:
                self._placed.add(name)
        return True


def _mended_first(mend: Mender, gate: Callable[[Any], Sample | None], sample: Sample) -> Sample | None:
    return gate(mend(sample))


def _is_late(repeats: Repeats, stamp: int, values: tuple[float, ...]) -> bool:
    """Whether a reading is out of order, so that it says nothing of repeats. One more copy is judged all the same."""
    return 0 <= repeats.stamp - stamp <= LATEST and not (repeats.copies and values == repeats.values)


class _JointScreen:
    """An encoder at rest has no noise, so the evidence against a joint's reading is its own velocity."""

    def __init__(self, name: str, log: FaultLog) -> None:
        self._name = name
        self._log = log
        self.repeats = Repeats(_COARSEST_JOINT_STEPS)
        self._has_both = False
        self._before = 0, nan  # the stamp and the position of the reading before the newest

    def is_old(self, stamp: int, position: float, velocity: float) -> bool:
        repeats = self.repeats
        self._has_both = isfinite(position + velocity)
        if self._has_both:
            values = (position, velocity)
        elif isfinite(position) or isfinite(velocity):
            values = (position, 0.0) if isfinite(position) else (0.0, velocity)
        else:
            return False
        if _is_late(repeats, stamp, values):
            self._has_both = False
            return False
        self._before = repeats.stamp, repeats.traces[0].value
        if repeats.add(stamp, values):
            return True
        if not (repeats.copies and self._has_both):
            return False
        travel = abs(velocity) * repeats.age / SECOND
        stuck = travel > max(CLEAR_CHANGE * repeats.traces[0].finest, _LEAST_TRAVEL)
        if stuck and repeats.age >= _STUCK:
            self._log.warn(f"The reading of joint '{self._name}' was stuck, and is left out for that time.")
        return stuck

    def has_dead_velocity(self) -> bool:
        """Whether the newest velocity is clipped or stuck while the position goes on, and can stand in for it."""
        position, velocity = self.repeats.traces
        if not (velocity.repeats and velocity.value and self._has_both and not position.repeats):
            return False
        stamp, before = self._before
        travel = velocity.value * (self.repeats.stamp - stamp) / SECOND
        if abs(position.value - before - travel) < _EXACT * abs(travel):
            return False
        dead = velocity.chance_of_run() < FALSE_ALARM
        if dead:
            self._log.count("clipped" if velocity.value in (velocity.low, velocity.high) else "resent")
        return dead


class _SensorScreen:
    """One kind of sample."""

    def __init__(self, kind: type, device: SensorDevice, base_link: str, log: FaultLog) -> None:
        channels, self._blank = device.samples[kind]
        self._sensor = device.section
        self._log = log
        self.channels = {each.name: _ChannelScreen(each, log) for each in channels}
        self.steering_axes = [axis for axis in range(3 * len(channels)) if channels[axis // 3].steers]
        self._used = [self.channels[each.name] for each in channels if each in device.channels]
        may_be_unfilled = channels if self._blank is Blank.UNFILLED else ()
        self._unfilled = UnfilledFields([each.name.replace("_", " ") for each in may_be_unfilled], log)
        self._frame_is_set = bool(device.frame)
        self._base_link = base_link
        self._frame: str | None = None
        self._heard = 0  # the last stamp in that frame
        self._votes: dict[str, int] = {}
        self._has_measured = False
        self.mend: Mender | None = None  # comes after the test for a placeholder, which other axes would disguise

    def passed(self, sample: Any, keep_copies: bool = False) -> Any:
        if not (self._frame_is_set or self._is_in_usual_frame(sample)):
            return None
        fields: tuple[Floats, ...] = sample[2:-1]
        if self._blank is not Blank.READING and self._is_placeholder(fields):
            return None
        self._has_measured = True
        if self.mend:
            sample = self.mend(sample)
            fields = sample[2:-1]
        variance = sample.variance
        unmeasured: list[int] = []
        unfilled = self._unfilled.among(fields) if self._unfilled.suspects and not keep_copies else ()
        for index, channel in enumerate(self._used):
            stated = None if variance is None else variance[3 * index : 3 * index + 3]
            if index in unfilled:
                unmeasured += [3 * index + axis for axis in _ALL_AXES]
            elif axes := channel.unmeasured(sample.stamp, tuple(fields[index]), stated, keep_copies):
                unmeasured += [3 * index + axis for axis in axes]
        if not unmeasured:
            return sample
        if len(unmeasured) == 3 * len(self._used):
            return None
        given = [0.0] * 3 * len(fields) if variance is None else variance
        return sample._replace(variance=[inf if axis in unmeasured else each for axis, each in enumerate(given)])

    def _is_in_usual_frame(self, sample: Any) -> bool:
        """A topic's frame is the one that most of its messages name, until no message has named it for a while."""
        frame = sample.frame.lstrip("/") or self._base_link
        if frame in self._votes or len(self._votes) < _MOST_NAMES:
            self._votes[frame] = self._votes.get(frame, 0) + 1
        if self._frame is not None and frame != self._frame:
            first, second = sorted((frame, self._frame))
            self._log.warn(
                f"The {self._sensor} topic has messages in the frames '{first}' and '{second}'. "
                "Those in the less frequent one are left out."
            )
            if abs(sample.stamp - self._heard) > _FRAME_SILENCE:
                self._votes = {frame: 1}
            elif self._votes.get(frame, 0) <= _FRAME_MAJORITY * self._votes.get(self._frame, 0):
                self._log.count("other_frame")
                return False
        self._frame = frame
        self._heard = sample.stamp
        return True

    def _is_placeholder(self, fields: tuple[Floats, ...]) -> bool:
        """Whether this is the message that a driver sends when it has nothing: the identity, or only zeros."""
        if not all(map(_is_blank, fields)):
            return False
        if self._blank is Blank.LOST or (self._blank is Blank.LOST_ONCE_FOUND and self._has_measured):
            self._log.count("lost")
            self._log.warn(f"The {self._sensor} topic sent the identity, as for lost tracking. That is left out.")
        return True


def _is_blank(values: Floats) -> bool:
    """Whether a vector is exactly zero, or a quaternion the identity in either order of its terms."""
    if len(values) == 3:
        return not any(values)
    return not (values[1] or values[2]) and {abs(values[0]), abs(values[3])} == {0, 1}


class _ChannelScreen:
    """One three-axis quantity."""

    def __init__(self, channel: Channel, log: FaultLog) -> None:
        self.is_orientation = channel.is_orientation
        self._is_pose = channel.unit in ("m", "rad")
        self._label = channel.name.replace("_", " ")
        self._log = log
        self.repeats = Repeats([_COARSEST_STEP * channel.coarse_noise] * (4 if self.is_orientation else 3))
        self.limits: set[tuple[int, float]] = set()  # (axis, value) of each end of the range that has shown
        self._lively = Lively()

    def unmeasured(
        self, stamp: int, values: tuple[float, ...], variance: Floats | None, keep_copies: bool
    ) -> tuple[int, ...]:
        """The axes of this reading that must get no weight."""
        marked = () if variance is None else self._marked(variance)
        is_plain = not (marked or self.limits or (self._is_pose and _is_blank(values)))
        if self._lively.takes(stamp, values if is_plain else ()):
            return ()
        axes = self._judged(stamp, values, marked, keep_copies)
        self._lively.watch([self.repeats])
        return axes

    def _judged(
        self, stamp: int, values: tuple[float, ...], marked: tuple[int, ...], keep_copies: bool
    ) -> tuple[int, ...]:
        repeats = self.repeats
        if marked == _ALL_AXES or not isfinite(sum(values)) or _is_late(repeats, stamp, values):
            return marked
        if self._is_pose and _is_blank(values) and repeats.values and not _is_blank(repeats.values):
            self._log.count("lost")
            return _ALL_AXES
        is_old = repeats.add(stamp, values) or repeats.lacks_its_noise()
        if keep_copies and repeats.copies:
            return (*marked, *(axis for axis, limit in self.limits if values[axis] == limit and axis not in marked))
        if is_old:
            self._log.count("resent")
            if repeats.age >= _STUCK:
                self._log.warn(f"The {self._label} reading was stuck, and is left out for that time.")
            return _ALL_AXES
        if self.is_orientation:
            return marked
        dead = [
            axis
            for axis, trace in enumerate(repeats.traces)
            if (trace.repeats or self.limits) and axis not in marked and self._is_dead(axis)
        ]
        return (*marked, *dead)

    def _marked(self, variance: Floats) -> tuple[int, ...]:
        """The axes that the message calls unmeasured: by a huge variance, or all three by ROS's leading −1."""
        if min(variance) >= 0 and max(variance) < UNMEASURED_VARIANCE:
            return ()
        marked = tuple(axis for axis, each in enumerate(variance) if each < 0 or each >= UNMEASURED_VARIANCE)
        if variance[0] == -1:
            marked = _ALL_AXES
        if marked:
            axes = ", ".join("xyz"[axis] for axis in marked)
            self._log.warn(f"Messages mark the {self._label} ({axes}) as not measured. It is not used there.")
        return marked

    def _is_dead(self, axis: int) -> bool:
        """Whether one axis has lost its noise: at the end of its range, or stuck."""
        trace = self.repeats.traces[axis]
        at_an_end = trace.value in (trace.low, trace.high)
        if not (at_an_end and (axis, trace.value) in self.limits) and trace.chance_of_run() >= FALSE_ALARM:
            return False
        if not at_an_end:
            self._log.count("resent")
            return True
        if len(self.limits) < _MOST_NAMES:
            self.limits.add((axis, trace.value))
        self._log.count("clipped")
        self._log.warn(
            f"The {self._label} reading reaches the end of its range on its {'xyz'[axis]} axis, at {trace.value:.4g}. "
            "That axis is left out while it does."
        )
        return True
