"""What must hold between a robot's readings, whatever its masses: each check gives the share that it misses."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spaceid_ros.devices.base.sensor import Channel, SensorDevice
from spaceid_ros.estimation.quick_look.glance import Averaged, Glance
from spaceid_ros.estimation.quick_look.momentum import Body, Loads, MomentumFit, Turning
from spaceid_ros.estimation.quick_look.regression import share_missed
from spaceid_ros.estimation.work import work_of
from spaceid_ros.model import orbit
from spaceid_ros.model.kinematics import FrameMotion, Kinematics
from spaceid_ros.model.spatial import EYE, Array, apply, cross, exp, log, skew, transposed
from spaceid_ros.settings import Settings

T = TypeVar("T")
MOMENTUM = "momentum"
_BIAS_SIGMAS = 3.0  # of its prior, by which a gyro may be offset
_TARGET_SPIN = 0.5  # rad/s, and
_MARKER = 3.0  # m from its centre: the most that a watched target is allowed
_MASS_FACTOR = 9.0  # by which the URDF's mass may be off, which must stay under the factor between any two units
_PENDULUM = 0.01  # of its radius of gyration, by which a robot on a bearing may be out of balance
_GRAVITY = 9.81  # m/s²
_SENSOR_FLOOR = 0.05  # the share that noise and mounts give. A sensor's slip gives several times more.
_MOMENTUM_FLOOR = 0.005  # likewise, of a built robot. The slip of a light joint gives only a few per cent.
_SENSOR_LIMIT = 0.5  # a comparison of sensors has nearly nothing to adjust, so it does not get this close by chance
_MOMENTUM_LIMIT = 0.2  # the fit has, and reaches 0.3 on data that fit no robot
_TABLE_LIMIT = 0.4  # the same on an air table, whose slope and hoses leave up to 0.3 of sound data
_FIT_ROWS = 2  # of the full fit, that take as long as one step of a linear fit
_KEPT = 64  # results that are remembered, which bounds the memory


class Check(NamedTuple):
    """One comparison."""

    sections: frozenset[str]  # of the devices whose conventions enter it
    share: Callable[[Settings], float | None]  # None where there are too few readings
    suspects: frozenset[str]  # those of them that are searched if it fails
    floor: float  # a smaller share is no evidence
    limit: float  # a larger share explains nothing


class _Source(NamedTuple):
    """A channel, and the section of its sensor."""

    channel: Channel
    section: str

    def device(self, settings: Settings) -> SensorDevice:
        return getattr(settings, self.section)


class Checks:
    """The checks that a glance allows, by name. The *witness* is the best channel that shows how the base turns."""

    def __init__(self, glance: Glance) -> None:
        self.glance = glance
        self._work = 0.0
        self._known: dict[Hashable, Any] = {}
        settings = glance.problem.settings
        sources = [_Source(c, s.section) for s in settings.sensors for c in s.channels if c.name in glance.channels]
        self._sources = sorted(sources, key=lambda each: (each.device(settings).watches_target, each.channel.rank))
        self.turners = [each for each in self._sources if each.channel.shows_rate or each.channel.is_orientation]
        self.all = dict(self._listed(settings)) if self.turners and glance.lag else {}

    def _of(self, unit: str, section: str = "") -> _Source | None:
        return next((s for s in self._sources if s.channel.unit == unit and section in ("", s.section)), None)

    def _listed(self, settings: Settings) -> Iterator[tuple[str, Check]]:
        """Yield the checks, the cheapest first."""
        witness = self.turners[0]

        def between(share: Callable[[Settings], float | None], *sources: _Source) -> Check:
            is_carried = any(self.glance.problem.robot.movers(self.glance.frames[s.channel.name][0]) for s in sources)
            own = frozenset(each.section for each in sources)
            return Check(own | {"joints"} if is_carried else own, share, own, _SENSOR_FLOOR, _SENSOR_LIMIT)

        if settings.table.enabled and (oriented := self._of("rad", "odometry")):
            yield "upright", between(partial(self._upright, oriented), oriented)
        for other in self.turners[1:]:
            yield other.channel.name, between(partial(self.agreement, other), witness, other)
        if field := self._of("T"):
            yield field.channel.name, between(partial(self._steady_field, field), witness, field)
        places = [each for each in self._sources if each.channel.unit == "m"]
        if velocity := self._of("m/s"):
            if place := self._of("m", velocity.section):
                yield velocity.channel.name, between(partial(self._travel, place, velocity), place)
            else:
                places.append(velocity)
        drivers = {"joints", witness.section, *(each.section for each in settings.commanded)}
        drivers |= {field.section} if field and settings.commanded else set()
        sky = self._of("rad") if settings.orbit.is_given or settings.bearing.enabled else None
        self._drivers = frozenset(drivers | {sky.section} if sky else drivers)
        bounds = _MOMENTUM_FLOOR, _TABLE_LIMIT if settings.table.enabled else _MOMENTUM_LIMIT
        yield MOMENTUM, Check(self._drivers, lambda each: self.momentum(each).share, frozenset(drivers), *bounds)
        for place in places:
            check = between(partial(self._swing, place), place)
            suspects = check.suspects | {each.section for each in settings.commanded if each.pushes}
            yield place.channel.name, check._replace(sections=check.sections | self._drivers, suspects=suspects)

    def take_work(self) -> float:
        """Return the work of the check that has just been run."""
        work = self._work + work_of(_FIT_ROWS * self.glance.count / 2, 0)
        self._work = 0.0
        return work

    def _remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        found = self._known.pop(key) if key in self._known else make()
        self._known[key] = found  # as the newest
        if len(self._known) > _KEPT:
            del self._known[next(iter(self._known))]
        return found

    def _read(self, source: _Source, settings: Settings) -> Averaged:
        device = source.device(settings)
        return self._remembered(device, lambda: self.glance.read(device))[source.channel.name]

    def _kinematics(self, settings: Settings) -> Kinematics:
        glance = self.glance
        return self._remembered(
            settings.joints, lambda: Kinematics(glance.problem.robot, *glance.joints(settings.joints))
        )

    def _mount(self, source: _Source, settings: Settings) -> FrameMotion:
        link, transform = self.glance.frames[source.channel.name]
        joints = self._joints_under(source, settings)
        return self._remembered((source, joints), lambda: self._kinematics(settings).frame(link, transform))

    def _joints_under(self, source: _Source, settings: Settings) -> Hashable:
        """Return the joints' settings if they move this sensor."""
        is_carried = self.glance.problem.robot.movers(self.glance.frames[source.channel.name][0])
        return settings.joints if is_carried else None

    def turning(self, source: _Source, settings: Settings) -> Turning:
        """Return how the base turns, as a channel shows it. A camera shows that against its target."""
        key = source, source.device(settings), self._joints_under(source, settings)
        return self._remembered(key, lambda: self._turning(source, settings))

    def _turning(self, source: _Source, settings: Settings) -> Turning:
        step = self.glance.step
        value, valid = self._read(source, settings)
        mount = self._mount(source, settings)
        device = source.device(settings)
        if source.channel.is_orientation:
            rotation = (
                transposed(mount.rotation @ value) if device.watches_target else value @ transposed(mount.rotation)
            )
            turns = log(transposed(rotation[:-1]) @ rotation[1:]) / step
            rate = np.r_[turns[:1], (turns[1:] + turns[:-1]) / 2, turns[-1:]]
            valid = valid & np.r_[False, valid[:-1]] & np.r_[valid[1:], False]
        else:
            if self._is_in_world(source, settings):
                value, valid = self._in_own_axes(source, settings)
            rate = apply(mount.rotation, value) - mount.angular_velocity
            rotation = _chained(exp(step * np.r_[0 * rate[:1], rate[1:] + rate[:-1]] / 2))
        frame_rate = float(np.linalg.norm(orbit.frame_rate(settings.orbit))) * device.tracks_place
        return Turning(rate, rotation, valid, _BIAS_SIGMAS * getattr(device, "bias", 0.0) + frame_rate)

    def _is_in_world(self, source: _Source, settings: Settings) -> bool:
        return getattr(source.device(settings), "twist_frame", "body") == "world"

    def _in_own_axes(self, source: _Source, settings: Settings) -> Averaged:
        """Return a vector that is read in world axes in its sensor's, which takes an orientation in that world."""
        value, valid = self._read(source, settings)
        if oriented := self._of("rad", source.section):
            rotation, is_oriented = self._read(oriented, settings)
            return Averaged(apply(transposed(rotation), value), valid & is_oriented)
        return Averaged(value, valid & False)

    def _upright(self, source: _Source, settings: Settings) -> float:
        """On a table, the base's z axis is the world's."""
        return float(np.median(1 - self.turning(source, settings).rotation[:, 2, 2]))

    def agreement(self, other: _Source, settings: Settings, gain: float = 1.0) -> float | None:
        """Two sensors turn alike, but for a bias or a watched target's steady spin. `gain` is the witness's."""
        glance = self.glance
        first = self.turning(self.turners[0], settings)
        second = self.turning(other, settings)
        columns = (first.bias + second.bias) * np.broadcast_to(EYE, first.rotation.shape)
        if other.device(settings).watches_target:
            columns = np.dstack([columns, _TARGET_SPIN * transposed(second.rotation)])
        carried = self._mount(other, settings).angular_velocity  # most of what a sensor on the arm reads
        rates = second.rate + carried, first.rate / gain + carried, columns
        read, predicted, columns = (glance.change(glance.integral(each)) for each in rates)
        return share_missed(
            read, predicted, columns, np.ones(columns.shape[2]), glance.whole(first.valid & second.valid)
        )

    def _field(self, source: _Source, settings: Settings) -> Array:
        return apply(self._mount(source, settings).rotation, self._read(source, settings).value)

    def _steady_field(self, source: _Source, settings: Settings) -> float | None:
        """The magnetic field turns against the base, and otherwise changes only slowly: dB/dt = B × ω."""
        glance = self.glance
        turning = self.turning(self.turners[0], settings)
        field = self._field(source, settings)
        predicted = glance.change(glance.integral(cross(field, turning.rate)))
        columns = glance.change(glance.integral(skew(field)))
        valid = glance.whole(turning.valid & self._read(source, settings).valid)
        return share_missed(glance.change(field), predicted, columns, np.full(3, turning.bias), valid)

    def _travelled(self, source: _Source, settings: Settings) -> Averaged:
        """Return the integral of a velocity, in its world's axes."""
        value, valid = self._read(source, settings)
        if not self._is_in_world(source, settings):
            turning = self.turning(self._of("rad", source.section) or self.turners[0], settings)
            value = apply(turning.rotation @ self._mount(source, settings).rotation, value)
            valid = valid & turning.valid
        return Averaged(self.glance.integral(value), valid)

    def _travel(self, place: _Source, velocity: _Source, settings: Settings) -> float | None:
        """A position changes by the integral of its velocity."""
        glance = self.glance
        position, valid = self._read(place, settings)
        travelled, is_valid = self._travelled(velocity, settings)
        change = glance.change(position)
        none = np.zeros((len(change), 3, 0))
        return share_missed(glance.change(travelled), change, none, np.zeros(0), glance.whole(valid & is_valid))

    def _loads(self, settings: Settings) -> Loads:
        glance = self.glance
        sizes = glance.problem.sizes
        wrench = np.zeros((glance.count, 6))
        unknown = [np.zeros((glance.count, 3, 0))]
        field = self._of("T")
        for device in settings.commanded:
            effort = self._remembered(device, partial(glance.effort, device))
            if device.pushes:
                wrench += effort
            elif field:
                wrench[:, 3:] += cross(effort[:, :3], self._field(field, settings))
        if settings.bearing.enabled and (oriented := self._of("rad")):
            down = self.turning(oriented, settings).rotation[:, 2]
            unknown.append(_PENDULUM * _GRAVITY * sizes[1] * skew(down))
        zenith = np.zeros((glance.count, 3))
        if settings.orbit.is_given and (oriented := self._of("rad")):
            upward, gradient = self._remembered(
                settings.orbit, lambda: orbit.gravity_field(settings.orbit, glance.stamps, 0 * glance.stamps)
            )
            zenith = apply(
                transposed(self.turning(oriented, settings).rotation), upward * np.sqrt(3 * gradient[:, None])
            )
        return Loads(wrench[:, :3], wrench[:, 3:], np.dstack(unknown), zenith)

    def momentum(self, settings: Settings) -> MomentumFit:
        """Return the fit of the angular momentum."""

        def fitted() -> MomentumFit:
            links = len(self.glance.problem.links)
            self._work += min(links, 2) * work_of(_FIT_ROWS * self.glance.count, 20 * links)
            body = self._remembered(
                (Body, settings.joints), lambda: Body.guessed(self.glance, self._kinematics(settings))
            )
            return MomentumFit(self.glance, body, self.turning(self.turners[0], settings), self._loads(settings))

        return self._remembered(tuple(getattr(settings, section) for section in self._drivers), fitted)

    def _swing(self, source: _Source, settings: Settings) -> float | None:
        """The robot's centre of mass moves only by thrust, so a sensor swings about it. So does a target's."""
        glance = self.glance
        problem = glance.problem
        watches = source.device(settings).watches_target
        oriented = self._of("rad", source.section)
        is_velocity = source.channel.unit == "m/s"
        has_axes = watches or oriented or (is_velocity and not self._is_in_world(source, settings))
        is_unknown = glance.active["joints"] and self.momentum(settings).share is None
        if is_unknown or not has_axes:  # the centre's motion, or how the world lies
            return None
        turning = self.turning(oriented if oriented and not watches else self.turners[0], settings)
        mount = self._mount(source, settings)
        read, valid = self._travelled(source, settings) if is_velocity else self._read(source, settings)
        predicted = apply(turning.rotation, mount.position - self.momentum(settings).centre)
        thrust = apply(turning.rotation, self._loads(settings).force) / problem.sizes[0]
        pushed = glance.integral(glance.integral(thrust))
        radius = problem.sizes[1] / problem.sizes[0]
        columns = [radius * turning.rotation, _MASS_FACTOR * pushed[..., None]]
        if watches:
            to_world = turning.rotation @ mount.rotation
            read = -apply(to_world, read)
            if oriented:
                columns.append(_MARKER * to_world @ self._read(oriented, settings).value)
        bends = (glance.change(glance.change(each)) for each in (read, predicted + pushed, np.dstack(columns)))
        read, predicted, bent = bends
        valid = glance.whole(glance.whole(valid & turning.valid))
        return share_missed(read, predicted, bent, np.ones(bent.shape[2]), valid)


def _chained(turns: Array) -> Array:
    """Return the product of each rotation with all that came before it, by doubling."""
    reach = 1
    while reach < len(turns):
        turns = np.concatenate([turns[:reach], turns[:-reach] @ turns[reach:]])
        reach *= 2
    return turns
