"""What sensors, effectors and mass models have in common."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from spaceid_ros.devices.base.commanded import Actuator
from spaceid_ros.estimation.dynamics.partials import Partials
from spaceid_ros.estimation.dynamics.variables import ProcessNoise, Variable
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.settings import Settings

if TYPE_CHECKING:
    from spaceid_ros.estimation.dynamics.initialisation import Start
    from spaceid_ros.estimation.dynamics.shooting import Trajectory


class Mode(NamedTuple):
    """What is known at first of a soft mode."""

    frequency: float  # Hz
    ringing: float = 0.003  # rad/s: the prior sigma of how much it rings when the data begin


class Setup(NamedTuple):
    """All that a component is built from."""

    robot: Robot
    settings: Settings
    guesses: dict[str, Array]  # π of each unknown link
    sizes: Array  # the order of magnitude of each entry of the whole robot's π
    actuators: tuple[Actuator, ...]  # those that the settings list or that have fired
    modes: tuple[Mode, ...]  # the soft modes that the settings list or that have been found

    def actuators_of(self, device: str) -> list[Actuator]:
        """Return the actuators of the device that has this section."""
        return [each for each in self.actuators if each.device == device]


class Linear(NamedTuple):
    """A vector at many instants, with its derivatives."""

    value: Array
    partials: Partials


class Extra(NamedTuple):
    """A figure that is reported beside the inertials: the sum of one entry of some variables."""

    name: str
    variables: tuple[str, ...]
    entry: int = 0
    is_gain: bool = False  # then it is the product of one plus each


class Component:
    """One thing in the model. It owns its variables, and with them their priors and process models."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.settings = setup.settings

    def is_used(self) -> bool:
        """Say whether these settings call for it."""
        return True

    def variables(self) -> Iterator[Variable]:
        """Yield its unknowns. Components that yield the same name share that variable."""
        yield from ()

    def process_noises(self) -> Iterator[ProcessNoise]:
        """Yield the noises that drive its states."""
        yield from ()

    def extras(self) -> Iterator[Extra]:
        """Yield what it reports."""
        yield from ()

    def increments(self, trajectory: "Trajectory") -> dict[str, Linear]:
        """Return what it adds to states over each shooting interval, with derivatives by variables."""
        return {}

    def initialise(self, start: "Start") -> None:
        """Give its states their first values, once the base's motion has been guessed."""
