"""The inertials of the known links, each within its tolerance of the URDF."""

from collections.abc import Container, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from spaceid_ros.estimation.component import Setup
from spaceid_ros.estimation.mass.base import MassModel
from spaceid_ros.estimation.variables import AXES, Constant, Values, Variable
from spaceid_ros.model import inertial
from spaceid_ros.model.momentum import link_basis
from spaceid_ros.model.robot import Link
from spaceid_ros.model.spatial import Array, times

if TYPE_CHECKING:
    from spaceid_ros.estimation.solver.shooting import Configuration

GROUP = "known links"
_NEGLIGIBLE = 1e-3  # of the heaviest link's mass: a lighter link that is fixed to another needs no tolerance
_PARTS = {"mass": slice(0, 1), "centre": slice(1, 4), "inertia": slice(4, 10)}
_LABELS = {"mass": ("",), "centre": AXES, "inertia": ("xx", "xy", "xz", "yy", "yz", "zz")}
_LIMITS = {"mass": 0.5, "centre": 1.0, "inertia": 2.0}  # as parts of their sizes


class KnownLinks(MassModel):
    """A link's constants are the errors of its mass, centre and inertia, each as a part of its size.

    A product of inertia errs by half the moments' tolerance, which is what a turn of the principal axes gives.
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
        self._sizes = {name: _sizes(values) for name, values in self._nominal.items()}

    def variables(self) -> Iterator[Variable]:
        for link in self._nominal:
            for part, labels in _LABELS.items():
                yield Constant(
                    f"{link}.{part}",
                    "",
                    self.settings.tolerance.sigma(f"link_{part}", name=link),
                    labels,
                    source=f"the {part} of {link}",
                    group=GROUP,
                    describe=partial(self._describe, link, part),
                    limit=_LIMITS[part],
                )

    def _values(self, link: str, values: Values) -> Array:
        errors = np.concatenate([values[f"{link}.{part}"] for part in _PARTS])
        return self._nominal[link] + self._sizes[link] * errors

    def build(self, links: dict[str, Link], values: Values) -> None:
        for link in self._nominal:
            links[link] = replace(links[link], linear=inertial.to_linear(self._values(link, values)))

    def term_partials(self, configuration: "Configuration", wanted: Container[str]) -> Iterator[tuple[str, Array]]:
        for link in self._nominal:
            if parts := [part for part in _PARTS if f"{link}.{part}" in wanted]:
                by_errors = inertial.linear_jacobian(self._values(link, configuration.values)) * self._sizes[link]
                block = times(link_basis(configuration.kinematics, link), by_errors)
                yield from ((f"{link}.{part}", block[:, :, _PARTS[part]]) for part in parts)

    def _describe(self, link: str, part: str, values: Values) -> str:
        built = self._values(link, values)
        nominal = self._nominal[link]
        if part == "mass":
            return f"{link} weighs {built[0]:.3g} kg, where the URDF has {nominal[0]:.3g} kg"
        if part == "centre":
            return f"the centre of {link} lies {1e3 * np.linalg.norm(built[1:4] - nominal[1:4]):.2g} mm off the URDF's"
        return f"the inertia of {link} is {abs(values[f'{link}.inertia']).max():.0%} off the URDF's"


def _sizes(values: Array) -> Array:
    moments = abs(values[[4, 7, 9]])
    products = np.sqrt(np.outer(moments, moments)) * (1 + np.eye(3)) / 2
    return np.r_[inertial.sizes(values)[:4], inertial.six_terms(products)]
