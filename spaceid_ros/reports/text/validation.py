"""A validation in words and rows, for the terminal and for the pages."""

from spaceid_ros.estimation.results.estimate import MISFIT, NO_EXCITATION, OK
from spaceid_ros.estimation.validation.prediction import Validation
from spaceid_ros.signals.channels import CHANNELS

LABELS = {
    "position": "base position",
    "orientation": "base attitude",
    "gyro": "base rate (gyro)",
    "angular_velocity": "base rate (odometry)",
    "linear_velocity": "base velocity",
    "acceleration": "acceleration",
    "camera_position": "target position (camera)",
    "camera_orientation": "target attitude (camera)",
}
TITLE = "Measured minus predicted, as an rms per axis"
HEADERS = ("signal", "error", "noise", "error / noise", "with disturbance", "worst error", "signal's size", "unit")
_VERDICTS = {
    OK: "The URDF predicts this recording.",
    NO_EXCITATION: "Too little moves in this recording to test the URDF.",
    MISFIT: "The URDF does not predict this recording.",
}
_DRIFTED = 2.0  # error over noise


def verdict(result: Validation) -> str:
    """Return the status as a sentence."""
    return _VERDICTS[result.status]


def rows(result: Validation) -> list[list[str]]:
    """Return one row for each channel, under `HEADERS`."""
    found = []
    for name, label in LABELS.items():
        if name in result.channels:
            each = result.channels[name].figures()
            error, noise, worst, signal = (f"{each[key]:.2e}" for key in ("error", "noise", "worst", "signal"))
            ratios = (f"{each[key] / each['noise']:.2f}" for key in ("error", "error_with_disturbance"))
            found.append([label, error, noise, *ratios, worst, signal, CHANNELS[name].unit])
    return found


def remarks(result: Validation) -> list[str]:
    """Return the causes of a misfit, or else what the verdict does not cover."""
    found = list(result.causes)
    if result.status == OK:
        found += _strays(result)
    if result.status == OK and not result.fired:
        found.append("No thruster fires, so only the ratios of the masses are tested, and not their scale.")
    unmeasured = [LABELS[name] for name in ("position", "orientation") if name not in result.channels]
    if unmeasured and result.channels:
        found.append(f"Not measured, and so not compared: {', '.join(unmeasured)}.")
    return found


def _strays(result: Validation) -> list[str]:
    """Why a prediction that passes lies beyond the noise, if it does."""
    figures = {name: each.figures() for name, each in result.channels.items()}
    left = {name: each["error_with_disturbance"] / each["noise"] for name, each in figures.items()}
    if left[worst := max(left, key=left.__getitem__)] > _DRIFTED:
        return [
            f"The {LABELS[worst]} is missed by {left[worst]:.0f} times its noise, which no disturbance explains. The "
            "stated noise may be too low, or the joints' readings too coarse. A wrong inertial that adds less passes."
        ]
    if any(each["ratio"] > _DRIFTED for each in figures.values()):
        return ["The prediction strays beyond the noise, by no more than small outside disturbances explain."]
    return []
