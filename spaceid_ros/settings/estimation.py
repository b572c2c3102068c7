"""Settings of the estimator's methods, and of the environment that it assumes."""

from dataclasses import dataclass

from spaceid_ros.schema import setting


@dataclass(frozen=True)
class RecursiveSettings:
    """The section `recursive`, for that method."""

    form: str = setting(
        "main",
        "`main` carries the initial momentum as a state; `difference` cancels it.",
        choices=("main", "difference"),
    )
    forgetting: float = setting(0.99, "Weight that old data keep over one second of motion.", "", 0.1, 1.0)


@dataclass(frozen=True)
class LightSettings:
    """The section `light`, for that method."""

    window: float = setting(60.0, "Length of the sliding window.", "s", 2.0, 600.0)


@dataclass(frozen=True)
class TableSettings:
    """The section `table`: an air-bearing table."""

    enabled: bool = setting(False, "The base glides on an air-bearing table, with its z axis upright.")
    tilt: float = setting(1e-3, "Prior sigma of the table's unknown tilt.", "rad", 0.0, 0.1)
    drag: float = setting(0.02, "Prior sigma of the unknown rates at which speed and spin decay.", "1/s", 0.0, 1.0)


@dataclass(frozen=True)
class BearingSettings:
    """The section `bearing`: a spherical air bearing."""

    enabled: bool = setting(
        False, "The base turns on a spherical air bearing about its origin. Gravity is along −z of `attitude`'s frame."
    )
    balance_mass: float = setting(0.1, "The mass that you can move to balance the platform.", "kg", 1e-6, 1e6)
    tilt: float = setting(1e-3, "Prior sigma of the tilt of `attitude`'s frame from the vertical.", "rad", 0.0, 0.1)
    drag: float = setting(0.01, "Prior sigma of the unknown rate at which a spin decays.", "1/s", 0.0, 1.0)
    torque: float = setting(1e-4, "Prior sigma of the bearing's own torque about the vertical.", "N m", 0.0, 100.0)


@dataclass(frozen=True)
class ModeSettings:
    """The section `modes`: solar panels and sloshing fuel."""

    frequencies: tuple[float, ...] = setting(
        (), "Of the soft modes that you know, such as panels and fuel, each to about a tenth.", "Hz", 1e-4, 100.0
    )
    search: int = setting(4, "How many more modes may be found in the data.", "", 0, 8)


@dataclass(frozen=True)
class DisturbanceSettings:
    """The section `disturbance`: the outside loads that are no misfit."""

    linear: float = setting(2e-5, "Unexplained acceleration that is never called a misfit.", "m/s²", 0.0, 100.0)
    angular: float = setting(
        1e-5, "Unexplained angular acceleration that is never called a misfit.", "rad/s²", 0.0, 100.0
    )


@dataclass(frozen=True)
class Prior:
    """What the user knows of one parameter. A sigma of 0 fixes it; without a value, the URDF's stands."""

    link: str
    parameter: str
    sigma: float
    value: float | None = None
