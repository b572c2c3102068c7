"""Why values are left open, and what would determine them."""

from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np

from spaceid_ros.estimation.results.estimate import MISFIT, Estimate
from spaceid_ros.estimation.significance import DETERMINED
from spaceid_ros.model import inertial
from spaceid_ros.model.kinematics import Kinematics
from spaceid_ros.model.robot import Robot
from spaceid_ros.settings import Settings

_HIDDEN_BY_A_TABLE = {"com_z", "ixx", "ixy", "ixz", "iyy", "iyz"}
_PARALLEL = 1e-3  # rad, roughly, within which joint axes count as one direction
_LEAST_MORE = 1.1  # times the motion, so that the advice never reads "1 times"


def blind_spots(robot: Robot, settings: Settings, open_values: Mapping[str, Collection[str]], fired: bool) -> list[str]:
    """Return the causes that no better motion removes.

    `open_values` lists the undetermined values of each unknown link.
    """
    links = [link for link, names in open_values.items() if names]
    found = []
    known = any(link.linear[0] > 0 for name, link in robot.links.items() if name not in settings.identify)
    weighed = any(not prior.parameter.startswith("com") for prior in settings.priors)
    if any("mass" in open_values[link] for link in links) and not (known or weighed or fired):
        found.append(
            "Nothing gives the scale: with every mass doubled, the robot moves in the same way. Fire thrusters, or "
            "give one known mass with 'prior.LINK.mass' and 'prior.LINK.mass_sigma'."
        )
    pairs = [f"{a} and {b}" for a, b in combinations(links, 2) if _are_neighbours(robot, a, b)]
    if pairs:
        found.append(
            f"Mass can pass between {'; '.join(pairs)} with no change in the motion, as one joint at most parts them. "
            "Take one of each pair out of 'identify', or give priors for it. The motion is predicted well without."
        )
    if settings.table.enabled and any(_HIDDEN_BY_A_TABLE & set(open_values[link]) for link in links):
        found.append(
            "On a table the base turns about one axis, which hides the height of a centre of mass and the inertia "
            "about the other axes. Mount the body another way up and record again, or give priors."
        )
    elif links and not fired and _is_planar(robot):
        found.append(
            "Every joint turns about the same direction, which hides the inertia about the other two. Tumble the robot "
            "with thrusters, or give priors."
        )
    return found


def how_to_determine(robot: Robot, settings: Settings, estimate: Estimate, fired: bool) -> list[str]:
    """Return what would determine the values that an estimate leaves open."""
    open_values = {link: body.undetermined for link, body in estimate.bodies.items()}
    if estimate.status == MISFIT:
        return ["Nothing is determined while the data do not fit. Remove the cause; 'spaceid check' tests the inputs."]
    if not any(open_values.values()):
        return []
    found = blind_spots(robot, settings, open_values, fired)
    if settings.method == "light":
        found.append("'method: light' does not estimate the inertia; 'method: window' does.")
    for link, body in estimate.bodies.items():
        if (near := body.bounded & ~body.determined).any():
            worst = (body.sigma / inertial.sizes(body.value))[near].max() / DETERMINED
            names = ", ".join(np.array(body.undetermined)[near[~body.determined]])
            more = max(worst**2, _LEAST_MORE)
            found.append(f"{link}: {names} would need about {more:.2g} times as much of this motion.")
    return [
        *found,
        "Wider and quicker motion, about more axes, tells more. 'spaceid plan' designs the best within your limits, "
        "and names what no motion can determine with these sensors.",
    ]


def _is_planar(robot: Robot) -> bool:
    kinematics = Kinematics(robot, *np.zeros((2, 1, len(robot.joints))))
    axes = [
        kinematics.frame(name).rotation[0] @ link.joint.axis
        for name, link in robot.links.items()
        if link.joint and link.joint.kind != "prismatic"
    ]
    return bool(axes) and np.linalg.matrix_rank(np.array(axes), tol=_PARALLEL) == 1


def _are_neighbours(robot: Robot, first: str, second: str) -> bool:
    apart = {link.name for link in robot.ancestry(first)} ^ {link.name for link in robot.ancestry(second)}
    return sum(robot.links[name].joint is not None for name in apart) <= 1
