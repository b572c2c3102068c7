"""How long the window is: when its oldest intervals are marginalised, and when they are dropped."""

import numpy as np

from spaceid_ros.estimation.monitor.consistency import CERTAIN
from spaceid_ros.estimation.results import outputs
from spaceid_ros.estimation.results.summary import System
from spaceid_ros.estimation.running.window import Window
from spaceid_ros.model.spatial import Array

SHORTEST = 40  # intervals that the window keeps once the estimate has settled,
MISFIT_LENGTH = 80  # under a misfit,
LONGEST = 240  # and until it has settled
MOST_NODES = 25_000  # in the window, which bounds the memory at high rates
_IDEAL_SETTLED = 0.01  # once the robot's inertia has this relative sigma, old intervals need no new linearisation
BUILT_SETTLED = 0.03  # the same where the known links' tolerance is a floor under that sigma


def slide(window: Window, positions: Array, is_misfit: bool) -> None:
    """Shorten a window that has just been fitted. `positions` are the joints' newest.

    It is short once the estimate has settled, and until then keeps all the motion that it may. On a table or under a
    clear disturbance it stays long: it takes many firings to tune one, and many cycles to find a mode.
    """
    span = window.batch.span
    spare = len(span) - SHORTEST
    too_many = int(np.searchsorted(span.firsts, len(span.stamps) - MOST_NODES))
    forced = min(max(len(span) - (MISFIT_LENGTH if is_misfit else LONGEST), too_many), len(span) - 1)
    idle = min(spare, int(np.argmax(np.r_[span.excited, True])))
    evidence = [window.tuning.evidence.get(name, 0.0) for name in window.tuning.levels]
    stays_long = window.problem.settings.table.enabled or max(evidence, default=0.0) > CERTAIN
    if is_misfit:
        if forced > 0:
            window.discard(forced, with_prior=True)
    elif spare > 0 and not stays_long and is_settled(window, positions):
        window.marginalise(max(spare, forced))
    elif idle > 0:
        window.discard(idle)  # a tumble alone, linearised about a poor estimate, would mislead later
    elif forced > 0:
        window.marginalise(forced)


def relative_sigmas(window: Window, positions: Array) -> tuple[float, float]:
    """Return the sigmas of the whole robot's inertia and of its mass in a pose, each over its size."""
    posterior = window.posterior
    linear, jacobian = outputs.whole_robot(posterior, positions)
    system = System(linear, jacobian @ outputs.joint_factor(posterior))
    inertia = outputs.relative_sigma(system, posterior.problem.settings.table.enabled)
    return inertia, float(np.linalg.norm(system.factor[0]) / linear[0])


def is_settled(window: Window, positions: Array) -> bool:
    """Say whether the robot is known well enough for old intervals to keep their linearisation.

    A mass whose sigma exceeds it is one that the data do not see, and is not waited for.
    """
    inertia, mass = relative_sigmas(window, positions)
    enough = BUILT_SETTLED if window.problem.settings.tolerance.level else _IDEAL_SETTLED
    return inertia < enough and not enough < mass < 1
