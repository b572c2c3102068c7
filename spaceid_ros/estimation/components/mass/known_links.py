"""The inertials of the known links, each within its tolerance of the URDF."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spaceid_ros.estimation.components.mass.unknown_links import LINEAR_LABELS
from spaceid_ros.estimation.dynamics.bodies import NEGLIGIBLE_MASS
from spaceid_ros.estimation.dynamics.component import Setup
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.dynamics.variables import AXES, Constant, Values, Variable
from spaceid_ros.model import inertial
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.robot import Link
from spaceid_ros.model.spatial import Array

GROUP = "known links"
_LIMITS = {"mass": 0.5, "centre": 1.0, "inertia": 2.0}  # of a link's constants, as parts of their sizes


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
        # A light link that is fixed to another needs no tolerance.
        lightest = NEGLIGIBLE_MASS * max(link.linear[0] for link in links.values())
        stated = {each.name for each in self.settings.tolerance.own}
        self._nominal: dict[str, Array] = {}
        self._errors: dict[str, dict[str, _Errors]] = {}  # by link and part
        for name, link in links.items():
            matters = link.linear[0] > 0 and (link.joint or link.linear[0] > lightest or name in stated)
            if matters and name not in setup.guesses and any(self._sigma(name, part) for part in _LIMITS):
                self._nominal[name] = values = inertial.to_values(link.linear)
                axis = self._wheel_axis(name)
                self._errors[name] = _link_errors(values) if axis is None else _wheel_errors(values, axis)

    def _sigma(self, link: str, part: str) -> float:
        return self.settings.tolerance.sigma(f"link_{part}", name=link)

    def _wheel_axis(self, link: str) -> Array | None:
        joint = self.setup.robot.links[link].joint
        return joint.axis if joint and joint.name in self.setup.robot.wheels else None

    def variables(self) -> Iterator[Variable]:
        for link in self._nominal:
            for part, (labels, _) in self._errors[link].items():
                yield Constant(
                    f"{link}.{part}",
                    "",
                    self._sigma(link, part),
                    labels,
                    source=f"the {part} of {link}",
                    group=GROUP,
                    describe=partial(self._describe, link, part),
                    limit=_LIMITS[part],
                    follows_group=self._wheel_axis(link) is None,
                )

    def _values(self, link: str, values: Values) -> Array:
        errors = (effect @ values[f"{link}.{part}"] for part, (_, effect) in self._errors[link].items())
        return self._nominal[link] + sum(errors)

    def build(self, links: dict[str, Link], values: Values) -> None:
        built = np.array([self._values(link, values) for link in self._nominal]).reshape(-1, 10)
        for link, linear in zip(self._nominal, inertial.to_linear(built), strict=True):
            links[link] = replace(links[link], linear=linear)

    def body_partials(
        self, configuration: Configuration, at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        for link, errors in self._errors.items():
            effects = {f"{link}.{part}": each.effect for part, each in errors.items() if f"{link}.{part}" in wanted}
            if effects:
                by_values = inertial.linear_jacobian(self._values(link, configuration.values))
                partials = at.of_link(link, by_values @ np.hstack(list(effects.values())))
                stops = np.cumsum([each.shape[1] for each in effects.values()])
                yield from zip(effects, np.split(partials, stops[:-1], axis=1), strict=True)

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
    effects = np.diag(np.r_[inertial.sizes(values)[:4], inertial.six_terms(products)])
    return {
        "mass": _Errors(("",), effects[:, :1]),
        "centre": _Errors(AXES, effects[:, 1:4]),
        "inertia": _Errors(LINEAR_LABELS[4:], effects[:, 4:]),
    }


def _wheel_errors(values: Array, axis: Array) -> dict[str, _Errors]:
    errors = _link_errors(values)
    along = np.outer(axis, axis)
    tensor = inertial.tensor(values[4:])
    moments = np.zeros((10, 2))
    moments[4:, 0] = inertial.six_terms(along @ tensor @ along)
    moments[4:, 1] = values[4:] - moments[4:, 0]
    centre = _Errors(("axial",), errors["centre"].effect @ axis[:, None])
    return {"mass": errors["mass"], "centre": centre, "inertia": _Errors(("axial", "transverse"), moments)}
