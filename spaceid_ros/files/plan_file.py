"""Plans as YAML files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from spaceid_ros.control.plan import Plan
from spaceid_ros.errors import InputError, unknown
from spaceid_ros.files.settings_file import read_yaml
from spaceid_ros.files.text import write_text
from spaceid_ros.model.spatial import Array

FORMAT_VERSION = 1
_NAMES = ("joints", "thrusters")
_NUMBERS = ("knots", "points", "firing_times", "firings")
_HEADER = """# A manoeuvre for spaceid_controller.
# points: control points of a quintic B-spline from rest to rest, one row per knot (s), in rad or m.
# firings: thrust in N, one row per firing time (s), held until the next.
"""


def write_plan(path: str | Path, plan: Plan) -> None:
    """Write a plan, replacing any file of that name whole."""
    tree: dict[str, Any] = {"format_version": FORMAT_VERSION}
    tree.update({key: list(getattr(plan, key)) for key in _NAMES})
    tree.update({key: getattr(plan, key).tolist() for key in _NUMBERS})
    write_text(Path(path), _HEADER + yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, width=160))


def read_plan(path: str | Path) -> Plan:
    """Read and check a plan. Raises `InputError` with the cause."""
    tree = read_yaml(Path(path), "plan")
    if not isinstance(tree, Mapping) or "format_version" not in tree:
        raise InputError(f"'{path}' is not a plan: it has no 'format_version'. 'spaceid plan' writes one.")
    if tree["format_version"] != FORMAT_VERSION:
        raise InputError(f"The plan '{path}' has another format_version than {FORMAT_VERSION}, the one known here.")
    for key in tree.keys() - {"format_version", *_NAMES, *_NUMBERS}:
        raise unknown(f"key in the plan '{path}':", str(key), (*_NAMES, *_NUMBERS))
    try:
        fields: dict[str, Any] = {key: _names(key, tree.get(key, [])) for key in _NAMES}
        fields.update({key: _numbers(key, tree.get(key, [])) for key in _NUMBERS})
        return Plan(**fields)
    except InputError as error:
        raise InputError(f"Cannot use '{path}'. {error}") from None


def _names(key: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise InputError(f"In a plan, '{key}' must be a list of names.")
    return tuple(value)


def _numbers(key: str, value: Any) -> Array:
    try:
        return np.array([[float(x) for x in row] if isinstance(row, list) else float(row) for row in value])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"In a plan, '{key}' must be a list of numbers, or of rows of equal length.") from None
