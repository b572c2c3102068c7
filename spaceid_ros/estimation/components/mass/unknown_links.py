"""The links whose ten inertial parameters are to be identified."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from spaceid_ros.estimation.dynamics.bodies import variable_of
from spaceid_ros.estimation.dynamics.component import Linear
from spaceid_ros.estimation.dynamics.mass_model import MassModel
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.shooting import Configuration
from spaceid_ros.estimation.dynamics.variables import Constant, Values, Variable
from spaceid_ros.estimation.significance import VAGUE
from spaceid_ros.model.body_partials import BodyPartials
from spaceid_ros.model.robot import Link
from spaceid_ros.model.spatial import Array

LINEAR_LABELS = ("m", "mx", "my", "mz", "xx", "xy", "xz", "yy", "yz", "zz")


class UnknownLinks(MassModel):
    """Each has its π as a constant. The optimiser keeps it physically possible."""

    def variables(self) -> Iterator[Variable]:
        for link, guess in self.setup.guesses.items():
            sigma = VAGUE * self.setup.sizes
            yield Constant(variable_of(link), "", sigma, LINEAR_LABELS, guess, source="what the data do not show")

    def build(self, links: dict[str, Link], values: Values) -> None:
        for link in self.settings.identify:
            links[link] = replace(links[link], linear=values[variable_of(link)])

    def body_partials(
        self, configuration: Configuration, at: BodyPartials, wanted: Container[str]
    ) -> Iterator[tuple[str, Array]]:
        for link in self.settings.identify:
            yield variable_of(link), at.of_link(link, np.eye(10))

    def inertials(self, link: str, values: Values) -> Linear | None:
        if link not in self.settings.identify:
            return None
        return Linear(values[variable_of(link)], Partials({variable_of(link): np.eye(10)}))
