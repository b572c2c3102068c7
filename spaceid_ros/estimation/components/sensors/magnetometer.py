"""A magnetometer, the field that it reads, and that field's torque on a dipole.

The readings are not put into the torque. The field is a state, which changes slowly in the world however the robot
turns. So noise, gaps and outliers are treated as for any sensor, a turning robot shows the offset, and neither an
attitude sensor nor an orbit is needed.
"""

from collections.abc import Iterator

import numpy as np

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.devices.magnetometer import MAGNETOMETER_MISALIGNMENT, MAGNETOMETER_SCALE
from spaceid_ros.devices.magnetorquers import ROD_LAG
from spaceid_ros.estimation.components.sensors.frame import Frame
from spaceid_ros.estimation.components.sensors.triad import SCALE_LIMIT, Triad
from spaceid_ros.estimation.dynamics.component import Extra, Linear
from spaceid_ros.estimation.dynamics.effector import Effector, Load, LoadPartials
from spaceid_ros.estimation.dynamics.initialisation import Start
from spaceid_ros.estimation.dynamics.partials import Partials, Quantity
from spaceid_ros.estimation.dynamics.sensor import Residual, Sensor
from spaceid_ros.estimation.dynamics.shooting import Midpoints, Trajectory, between
from spaceid_ros.estimation.dynamics.variables import AXES, Constant, ProcessNoise, Scope, State, Variable
from spaceid_ros.model.spatial import EYE, Array, apply, cross, norm, skew
from spaceid_ros.signals.robust import FIRST_GUESS_READINGS, running_median
from spaceid_ros.signals.span import Readings, Span

_CHANNEL = "magnetic_field"
_FIELD = "field"  # in the world, as the magnetometer's mean scale has it
_FIELD_RATE = "field_rate"
_GAIN = "magnetometer_gain"  # the error of that scale
_DIPOLE = "dipole"
_STRENGTH = 5e-5  # T: the Earth's field in a low orbit, at most
_UNREAD = 1e-12  # T: far under any field that a magnetometer reads, and far over round-off
_PACE = 2.3e-3  # rad/s at which it turns there, twice in each orbit
_DIPOLE_PER_KG = 0.05  # A m²: wide, since a prior that binds would take a smaller dipole for a lighter robot
_AXIAL_FIELD = 2e-7  # T at 1 m along a dipole of 1 A m²: μ₀ / 2π


def _field(at: Midpoints) -> Linear:
    """Return the true field in each step, in world axes.

    One that has never been read is held at zero. Left free, it would explain any torque on a robot of any size.
    """
    elapsed = between(at.span.elapsed)[:, None]
    factor = 1 / (1 + at.values[_GAIN][0])
    field = factor * (at.state(_FIELD) + elapsed * at.state(_FIELD_RATE))
    partials = Partials({_FIELD: EYE, _FIELD_RATE: elapsed[:, :, None] * EYE, _GAIN: -field[:, :, None]})
    return Linear(field, partials.scaled(factor * (norm(field) > _UNREAD)))


def magnetic_load(at: Midpoints, dipole: Array) -> Load:
    """Return the torque m × B on a dipole that is given in base axes."""
    if _FIELD not in at.memo:
        at.memo[_FIELD] = _field(at).value
    torque = cross(apply(at.rotation, dipole), at.memo[_FIELD])
    return Load(torque, np.zeros_like(torque))


def magnetic_partials(at: Midpoints, dipole: Array) -> tuple[Array, Partials]:
    """Return that torque's derivative by the dipole, and those by all else."""
    field, d_field = _field(at)
    across = skew(apply(at.rotation, dipole))
    return -skew(field) @ at.rotation, across @ d_field + Partials({Quantity.ATTITUDE: skew(field) @ across})


class MagneticField(Effector):
    """The field, whose rate of change walks, and its torque on the spacecraft's own dipole."""

    def is_used(self) -> bool:
        return bool(self.settings.magnetometer.topic)

    def variables(self) -> Iterator[Variable]:
        stated = self.settings.magnetometer
        yield State(_FIELD, "T", _STRENGTH, diffuse=True)
        yield State(_FIELD_RATE, "T/s", _STRENGTH * _PACE)
        yield Constant(
            _GAIN,
            "",
            self.settings.tolerance.of(MAGNETOMETER_SCALE, stated.scale_sigma),
            ("",),
            source="the magnetometer's scale",
            group="magnetometer",
            describe=lambda values: f"the magnetometer reads {1 + values[_GAIN][0]:.3g} of the true field",
            limit=SCALE_LIMIT,
        )
        dipole = _DIPOLE_PER_KG * self.setup.sizes[0] if stated.dipole_sigma is None else stated.dipole_sigma
        # It comes from the currents that flow, too, so it need not hold for another recording.
        yield Constant(_DIPOLE, "A m²", dipole, source="the spacecraft's own dipole", scope=Scope.RECORDING)

    def extras(self) -> Iterator[Extra]:
        yield from (Extra(f"{_DIPOLE}.{axis}", (_DIPOLE,), index) for index, axis in enumerate(AXES))

    def process_noises(self) -> Iterator[ProcessNoise]:
        """Yield the walk that renews the field's rate while the field turns by a radian, or a quicker one."""
        floor = _STRENGTH * _PACE**1.5
        yield ProcessNoise("change of the field", _FIELD_RATE, "the field's changes", floor)

    def increments(self, trajectory: Trajectory) -> dict[str, Linear]:
        seconds = trajectory.span.durations
        change = seconds[:, None] * trajectory.knot(_FIELD_RATE)
        return {_FIELD: Linear(change, Partials({_FIELD_RATE: EYE}).scaled(seconds))}

    def load(self, at: Midpoints) -> Load:
        return magnetic_load(at, self._dipole(at))

    def load_partials(self, at: Midpoints) -> LoadPartials:
        by_dipole, partials = magnetic_partials(at, self._dipole(at))
        return LoadPartials(partials + Partials({_DIPOLE: by_dipole}), Partials())

    def _dipole(self, at: Midpoints) -> Array:
        return np.broadcast_to(at.values[_DIPOLE], at.centre.shape)


class Magnetometer(Sensor):
    """It reads the field in its frame, and that of each magnetorquer, in proportion to the command.

    Its axes' scales count only against their mean. Otherwise a larger scale would make the field and its changes
    smaller, which the field's process noise would reward.
    """

    channels = (_CHANNEL,)
    section = "magnetometer"
    _triad = Triad("magnetometer", "the magnetometer", "field", "T")

    def variables(self) -> Iterator[Variable]:
        yield from super().variables()
        stated = self.settings.magnetometer
        scale = self.settings.tolerance.of(MAGNETOMETER_SCALE, stated.scale_sigma)
        misalignment = self.settings.tolerance.of(MAGNETOMETER_MISALIGNMENT, stated.misalignment_sigma)
        yield from self._triad.variables(scale, misalignment, stated.bias)
        gyration = np.sqrt(self.setup.sizes[4] / self.setup.sizes[0])  # about how far a rod is from the sensor
        for rod in self.setup.actuators_of("magnetorquers"):
            labels = [row + column for column in AXES for row in AXES] if rod.is_net else AXES
            for name in _stray_fields(rod):
                yield Constant(
                    name, "T/A m²", _AXIAL_FIELD / gyration**3, labels, source="the magnetorquers' own field"
                )

    def extras(self) -> Iterator[Extra]:
        yield from super().extras()
        yield from (each for each in self._triad.extras() if not each.is_gain)

    def process_noises(self) -> Iterator[ProcessNoise]:
        yield self._triad.process_noise(self.settings.magnetometer.bias)

    def predict(self, trajectory: Trajectory, channel: str, readings: Readings) -> Residual:
        nodes = readings.node
        frame = Frame(trajectory, channel, nodes)
        elapsed = trajectory.span.elapsed[nodes, None]
        rate = trajectory.state(_FIELD_RATE, nodes)
        factor = 1 / (1 + trajectory.values[self._triad.scale].mean())
        field = factor * (trajectory.state(_FIELD, nodes) + elapsed * rate)
        d_field = {
            _FIELD: EYE,
            _FIELD_RATE: elapsed[:, :, None] * EYE,
            self._triad.scale: -field[:, :, None] / [3, 3, 3],
        }
        seen = frame.in_own_axes(Linear(field, Partials(d_field.items()).scaled(factor)))
        predicted, partials = self._triad.reading(trajectory, nodes, seen)
        for name, by_constant in _stray_partials(trajectory.span, nodes).items():
            predicted = predicted + by_constant @ trajectory.values[name]
            partials[name] = by_constant
        slope = frame.in_own_axes(Linear(rate, Partials())).value - cross(frame.own_rate.value, seen.value)
        return Residual(readings.value - predicted, partials, slope)

    def initialise(self, start: Start) -> None:
        span = start.span
        is_new = start.silence(_CHANNEL) == np.inf
        if not (readings := span.readings.get(_CHANNEL)) or not (is_new or len(span) > 1):
            return
        values = start.configuration.values
        stray = sum(each @ values[name] for name, each in _stray_partials(span, readings.node).items())
        to_world = start.rotation[readings.node] @ start.configuration.mount(_CHANNEL).rotation
        fields = apply(to_world, self._triad.corrected(readings.value - stray, values))
        nearest = np.minimum(np.searchsorted(readings.node, span.firsts), len(readings) - 1)
        start.knots(_FIELD)[:] = running_median(fields, FIRST_GUESS_READINGS)[nearest]
        if is_new:
            start.restart(_FIELD)
            start.restart(_FIELD_RATE)


def _stray_fields(rod: Actuator) -> tuple[str, str]:
    """Return the names of a rod's field at the sensor: for each unit of its command, and of a recent step in that."""
    return f"{rod.name}.field", f"{rod.name}.field_after_step"


def _stray_partials(span: Span, nodes: Array) -> dict[str, Array]:
    """Return the matrix that takes each of those constants to the readings at these nodes.

    A reading that is stamped with a command, or just after it, may still show the field of the command before.
    """
    found: dict[str, Array] = {}
    times = np.cumsum(span.steps) - span.steps
    earlier = np.maximum(np.searchsorted(times, times[nodes] - ROD_LAG), span.firsts[span.interval[nodes]])
    for rod, firing in span.firings_of("magnetorquers").items():
        axes = slice(3) if rod.is_net else slice(2, 3)
        stepped = span.accumulated(firing.slope[:, axes] * span.steps[:, None])
        commands = firing.level[nodes, axes], stepped[nodes + 1] - stepped[earlier]
        found |= {name: np.kron(each[:, None], EYE) for name, each in zip(_stray_fields(rod), commands, strict=True)}
    return found
