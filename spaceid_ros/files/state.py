"""The estimator's saved state: JSON with a format version, a fingerprint of the robot, and a checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from spaceid_ros.errors import InputError
from spaceid_ros.estimation.estimate import MISFIT
from spaceid_ros.estimation.estimator import Estimator
from spaceid_ros.estimation.problem import Problem
from spaceid_ros.estimation.stage import WindowStage
from spaceid_ros.files.text import read_text, write_text
from spaceid_ros.model import inertial

FORMAT, FORMAT_VERSION = "spaceid_ros estimator state", 1


def save_state(path: str | Path, estimator: Estimator) -> None:
    """Write what is known of the unknown links. Under a misfit nothing is known, and the last good file stays."""
    stage, problem = _stage(estimator), estimator.problem
    if estimator.estimate().status == MISFIT:
        return
    window, bodies = stage.window, problem.bodies
    content = {
        "robot": problem.robot.name,
        "fingerprint": _fingerprint(problem),
        "links": list(problem.links),
        "linear": window.linear.tolist(),
        "information": (window.head.about(problem, window.head.state)[bodies, bodies.start :] / stage.caution).tolist(),
        "without_prior": sorted({problem.links[each.body] for each in problem.stated if each not in window.stated}),
        "holding": "camera" in estimator.feed.streams.muted,
    }
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": _digest(content)}
    write_text(Path(path), json.dumps({**header, "state": content}) + "\n")


def load_state(path: str | Path, estimator: Estimator) -> None:
    """Start a new estimator from a saved state. The file is never changed."""
    stage, problem, content = _stage(estimator), estimator.problem, _content(Path(path))
    try:
        links, robot, fingerprint = content["links"], content["robot"], content["fingerprint"]
        linear, root = np.array(content["linear"], float), np.array(content["information"], float)
        without_prior, holding = list(content["without_prior"]), bool(content["holding"])
        sound = root.shape == (len(linear), len(linear) + 1) and np.isfinite(root).all() and np.diag(root).all()
        np.linalg.cholesky(inertial.pseudo_inertia(linear.reshape(len(links), 10)))
    except (KeyError, TypeError, ValueError):
        sound = False
    if not sound:
        raise InputError(f"The state file '{path}' is damaged: its numbers describe no bodies.")
    if links != list(problem.links):
        raise InputError(
            f"The state file '{path}' is for the links {links}, but 'identify' lists {list(problem.links)}."
        )
    if fingerprint != _fingerprint(problem):
        raise InputError(
            f"The state file '{path}' is from another robot ('{robot}'): its joints or known links differ."
        )
    stage.window.resume(linear, root)
    stage.window.stated = [each for each in problem.stated if problem.links[each.body] not in without_prior]
    stage.lose_momentum()
    estimator.feed.streams.muted = {"camera"} if holding else set()


def _stage(estimator: Estimator) -> WindowStage:
    if not isinstance(estimator.stage, WindowStage):
        raise InputError("Only 'method: window' has a state that can be saved and resumed.")
    return estimator.stage


def _content(path: Path) -> Any:
    try:
        document = json.loads(read_text(path, "state file"))
    except (ValueError, RecursionError):
        raise InputError(f"The state file '{path}' is damaged: it is not complete JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"'{path}' is not a state file of this estimator.")
    if (version := document.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"The state file '{path}' has format version {version}; this release reads {FORMAT_VERSION}.")
    if document.get("checksum") != _digest(document.get("state")):
        raise InputError(f"The state file '{path}' is damaged: its checksum is wrong.")
    return document["state"]


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _fingerprint(problem: Problem) -> str:
    """Of the moving joints, the known masses and where they sit. A new guess or sensor frame leaves it as it is."""
    robot, described = problem.robot, {}
    weighty = [name for name, link in robot.links.items() if name in problem.links or link.linear.any()]
    for link in {each.name: each for name in weighty for each in robot.ancestry(name)}.values():
        numbers = [*link.transform_to_parent.ravel(), *(link.linear if link.name not in problem.links else ())]
        if link.joint:
            numbers += [*link.joint.axis, link.joint.multiplier, link.joint.offset, link.joint.kind == "prismatic"]
        described[link.name] = [link.parent, *(f"{round(float(number), 9) + 0.0:.7g}" for number in numbers)]
    return _digest(described)
