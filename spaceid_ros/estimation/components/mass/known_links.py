"""The inertials of the known links, each within its tolerance of the URDF."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.dynamics.component import Setup
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.dynamics.variables import AXES, Constant, Values, Variable
from spaceid_ros.model import inertial
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.robot import Link
from spaceid_ros.model.spatial import Array

GROUP = "known links"
_NEGLIGIBLE = 1e-3  # of the heaviest link's mass: a lighter link that is fixed to another needs no tolerance
_PARTS = ("mass", "centre", "inertia")
_INERTIA_LABELS = ("xx", "xy", "xz", "yy", "yz", "zz")
_LIMITS = {"mass": 0.5, "centre": 1.0, "inertia": 2.0}  # as parts of their sizes


class _Errors(NamedTuple):
    """One constant of a link."""

    labels: Sequence[str]
    effect: Array  # (10, entries): on the mass, the centre and the inertia


class KnownLinks(MassModel):
    """A link's constants are the errors of its mass, centre and inertia, each as a part of its size.

    A product of inertia errs by half the moments' tolerance, which is what a turn of the principal axes gives.
    A wheel is balanced, whatever else is wrong with it: its errors keep its symmetry about its axis. It is a turned
    part, so it is no rougher on a rough robot.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        links = setup.robot.links
        lightest = _NEGLIGIBLE * max(link.linear[0] for link in links.values())
        stated = {each.name for each in self.settings.tolerance.own}
        self._nominal = {
            name: inertial.to_values(link.linear)
            for name, link in links.items()
            if name not in self.settings.identify
            and link.linear[0] > 0
            and (link.joint or link.linear[0] > lightest or name in stated)
        }
        self._nominal = {
            name: values
            for name, values in self._nominal.items()
            if any(self.settings.tolerance.sigma(f"link_{part}", name=name) for part in _PARTS)
        }
        self._wheel_axes = {
            name: link.joint.axis
            for name, link in links.items()
            if link.joint and link.joint.name in setup.robot.wheels
        }
        self._errors = {
            name: _wheel_errors(values, self._wheel_axes[name]) if name in self._wheel_axes else _link_errors(values)
            for name, values in self._nominal.items()
        }
        self._effects = {name: np.hstack([each.effect for each in own.values()]) for name, own in self._errors.items()}
        self._differentiated: tuple[Values, dict[str, Array]] = {}, {}  # the last values, and each link's directions

    def variables(self) -> Iterator[Variable]:
        for link in self._nominal:
            for part, (labels, _) in self._errors[link].items():
                yield Constant(
                    f"{link}.{part}",
                    "",
                    self.settings.tolerance.sigma(f"link_{part}", name=link),
                    labels,
                    source=f"the {part} of {link}",
                    group=GROUP,
                    describe=partial(self._describe, link, part),
                    limit=_LIMITS[part],
                    follows_group=link not in self._wheel_axes,
                )

    def _values(self, link: str, values: Values) -> Array:
        errors = np.concatenate([values[f"{link}.{part}"] for part in _PARTS])
        return self._nominal[link] + self._effects[link] @ errors

    def build(self, links: dict[str, Link], values: Values) -> None:
        built = np.array([self._values(link, values) for link in self._nominal]).reshape(-1, 10)
        for link, linear in zip(self._nominal, inertial.to_linear(built), strict=True):
            links[link] = replace(links[link], linear=linear)

    def body_partials(
        self, configuration: Configuration, at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        if self._differentiated[0] is not configuration.values:  # filter steps keep their linearisation point
            self._differentiated = configuration.values, {}
        directions = self._differentiated[1]
        for link in self._nominal:
            if any(f"{link}.{part}" in wanted for part in _PARTS):
                if link not in directions:
                    directions[link] = self._directions(link, configuration.values)
                partials = at.of_link(link, directions[link])
                stop = 0
                for part, (labels, _) in self._errors[link].items():
                    stop += len(labels)
                    if f"{link}.{part}" in wanted:
                        yield f"{link}.{part}", partials[:, stop - len(labels) : stop]

    def _directions(self, link: str, values: Values) -> Array:
        """Return the derivative of a link's π by all its constants."""
        return inertial.linear_jacobian(self._values(link, values)) @ self._effects[link]

    def _describe(self, link: str, part: str, values: Values) -> str:
        built = self._values(link, values)
        nominal = self._nominal[link]
        if part == "mass":
            return f"{link} weighs {built[0]:.3g} kg, where the URDF has {nominal[0]:.3g} kg"
        if part == "centre":
            return f"the centre of {link} lies {1e3 * np.linalg.norm(built[1:4] - nominal[1:4]):.2g} mm off the URDF's"
        return f"the inertia of {link} is {abs(values[f'{link}.inertia']).max():.0%} off the URDF's"


def _link_errors(values: Array) -> dict[str, _Errors]:
    moments = abs(values[[4, 7, 9]])
    products = np.sqrt(np.outer(moments, moments)) * (1 + np.eye(3)) / 2
    effects = np.split(np.diag(np.r_[inertial.sizes(values)[:4], inertial.six_terms(products)]), [1, 4], axis=1)
    return dict(zip(_PARTS, map(_Errors, (("",), AXES, _INERTIA_LABELS), effects), strict=True))


def _wheel_errors(values: Array, axis: Array) -> dict[str, _Errors]:
    errors = _link_errors(values)
    along = np.outer(axis, axis)
    tensor = inertial.tensor(values[4:])
    moments = np.zeros((10, 2))
    moments[4:, 0] = inertial.six_terms(along @ tensor @ along)
    moments[4:, 1] = values[4:] - moments[4:, 0]
    centre = _Errors(("axial",), errors["centre"].effect @ axis[:, None])
    return {"mass": errors["mass"], "centre": centre, "inertia": _Errors(("axial", "transverse"), moments)}
