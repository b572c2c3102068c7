"""Settings from a node's parameters."""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.files.settings_file import read_parameters
from spaceid_ros.schema import Spec, build, specs
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.settings.node import NodeInputs


def take_parameters(node: Node, options: type) -> tuple[NodeInputs, Any, Settings]:
    """Check what the node was given, and declare every setting, read-only, with the value in force.

    `options` is a dataclass of the settings that this node alone has.
    """
    # rclpy's public way to see undeclared keys is to declare them all, which fails on an empty list.
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    inputs = _take(NodeInputs, given)
    if inputs.settings_file:
        path = Path(inputs.settings_file).expanduser()
        given = {**read_parameters(path, node.get_name(), node.get_namespace()), **given}
    own = _take(options, given)
    _refuse_near_misses(given, [spec.key for section in (NodeInputs, options) for spec in specs(section)])
    settings = parse_settings(given)
    for section in (inputs, own, settings):
        for spec in specs(type(section)):
            _declare(node, spec, reduce(getattr, spec.key.split("."), section))
    return inputs, own, settings


def _take(section: type, given: dict[str, Any]) -> Any:
    return build(section, {spec.key: given.pop(spec.key) for spec in specs(section) if spec.key in given})


def _refuse_near_misses(given: Mapping[str, Any], own: Iterable[str]) -> None:
    """`parse_settings` cannot suggest the keys that only a node has."""
    for key in (key for key in given if "." not in key):
        try:
            parse_settings({key: None})
        except InputError:
            raise unknown("setting", key, {*own, *(spec.key.partition(".")[0] for spec in specs(Settings))}) from None


def _declare(node: Node, spec: Spec, value: Any) -> None:
    if spec.choices:
        constraints = "One of: " + ", ".join(filter(None, spec.choices))
    else:
        constraints = f"From {spec.low:g} to {spec.high:g}" if math.isfinite(spec.low) else ""
    descriptor = ParameterDescriptor(
        description=spec.description + (f" [{spec.unit}]" if spec.unit else ""),
        additional_constraints=constraints,
        read_only=True,
        dynamic_typing=True,  # which allows a setting without a value
    )
    node.declare_parameter(spec.key, (list(value) or None) if spec.many else value, descriptor, ignore_override=True)
