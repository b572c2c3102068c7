"""The estimator's saved state: JSON with a format version, a fingerprint of the robot, and a checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.dynamics.problem import Problem
from spaceid_ros.estimation.results import memory
from spaceid_ros.estimation.results.estimate import MISFIT
from spaceid_ros.estimation.running.estimator import Estimator
from spaceid_ros.estimation.running.stage import WindowStage
from spaceid_ros.files.text import read_text, write_text

FORMAT = "spaceid_ros estimator state"
FORMAT_VERSION = 2


def save_state(path: str | Path, estimator: Estimator) -> None:
    """Write what is known of the links and the calibration. Under a misfit nothing is, and the last good file stays."""
    stage = _stage(estimator)
    problem = estimator.problem
    if estimator.estimate().status == MISFIT:
        return
    content = {
        "robot": problem.robot.name,
        "fingerprint": _fingerprint(problem),
        "links": list(problem.links),
        "holding": estimator.feed.streams.holding,
        **memory.remembered(stage.snapshot(estimator.feed.peek())),
    }
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": _digest(content)}
    write_text(Path(path), json.dumps({**header, "state": content}) + "\n")


def load_state(path: str | Path, estimator: Estimator) -> None:
    """Start a new estimator from a saved state of either format. The file is never changed."""
    stage = _stage(estimator)
    problem = estimator.problem
    version, content = _content(Path(path))
    try:
        if (links := content["links"]) != list(problem.links):
            raise InputError(
                f"The state file '{path}' is for the links {links}, but 'identify' lists {list(problem.links)}."
            )
        if content["fingerprint"] != _fingerprint(problem):
            robot = content["robot"]
            raise InputError(
                f"The state file '{path}' is from another robot ('{robot}'): its joints or known links differ."
            )
        holding = bool(content["holding"])
        snapshot = memory.recalled(problem, memory.from_version_1(problem, content) if version == 1 else content)
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(f"The state file '{path}' is damaged: its numbers describe no bodies.") from None
    stage.resume(snapshot)
    stage.lose_momentum()
    estimator.feed.streams.holding = holding


def _stage(estimator: Estimator) -> WindowStage:
    if not isinstance(estimator.stage, WindowStage):
        raise InputError("Only 'method: window' has a state that can be saved and resumed.")
    return estimator.stage


def _content(path: Path) -> tuple[int, Any]:
    try:
        document = json.loads(read_text(path, "state file"))
    except (ValueError, RecursionError):
        raise InputError(f"The state file '{path}' is damaged: it is not complete JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"'{path}' is not a state file of this estimator.")
    if (version := document.get("format_version")) not in (1, FORMAT_VERSION):
        raise InputError(
            f"The state file '{path}' has format version {version}; this release reads 1 and {FORMAT_VERSION}."
        )
    if document.get("checksum") != _digest(document.get("state")):
        raise InputError(f"The state file '{path}' is damaged: its checksum is wrong.")
    return version, document["state"]


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _fingerprint(problem: Problem) -> str:
    """Of the moving joints, the known masses and where they sit. A new guess or sensor frame leaves it as it is."""
    robot = problem.robot
    described = {}
    weighty = [name for name, link in robot.links.items() if name in problem.links or link.linear.any()]
    for link in {each.name: each for name in weighty for each in robot.ancestry(name)}.values():
        numbers = [*link.transform_to_parent.ravel(), *(link.linear if link.name not in problem.links else ())]
        if link.joint:
            numbers += [*link.joint.axis, link.joint.multiplier, link.joint.offset, link.joint.kind == "prismatic"]
        described[link.name] = [link.parent, *(f"{round(float(number), 9) + 0.0:.7g}" for number in numbers)]
    return _digest(described)
