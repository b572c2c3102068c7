"""ROS 2 parameter files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from spaceid_ros.errors import InputError
from spaceid_ros.files.text import read_text
from spaceid_ros.settings import Settings, parse_settings
from spaceid_ros.settings.schema import flatten

_PARAMETERS = "ros__parameters"


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, of which YAML would silently keep the last."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path, role: str) -> Any:
    try:
        return yaml.load(read_text(path, role), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"The {role} '{path}' is not valid YAML{line}: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"The {role} '{path}' is not valid YAML: {str(error).splitlines()[0]}.") from None


def read_parameters(path: Path, node: str = "spaceid_estimator") -> dict[str, Any]:
    """The file's dotted keys for a node: the wildcard sections, then the node's own, or else the only section."""
    tree = read_yaml(path, "settings file")
    if not isinstance(tree, Mapping):
        raise InputError(f"The settings file '{path}' must be a mapping, such as '/**: {{{_PARAMETERS}: ...}}'.")
    try:
        flat = flatten(tree)
    except RecursionError:
        raise InputError(f"The settings file '{path}' contains itself.") from None
    if not any(f"{_PARAMETERS}." in key for key in flat):
        return flat
    sections: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        owner, found, name = key.partition(f"{_PARAMETERS}.")
        if not found:
            raise InputError(f"In '{path}', '{key}' lies outside '{_PARAMETERS}'. Check its indentation.")
        sections.setdefault("/" + owner.replace(".", "/").strip("/"), {})[name] = value
    wanted = "/" + node.strip("/")
    own = [name for name in sections if name.endswith(wanted) or wanted.endswith(name.removeprefix("/**"))]
    if len({name for name in own if "*" not in name and name.count("/") > 1}) > 1:
        raise InputError(f"'{path}' has settings for several robots ({', '.join(own)}). Give each its own file.")
    chosen = [name for name in sections if name.endswith("*")] + own or list(sections)
    if not own and not chosen[0].endswith("*") and len(chosen) > 1:
        raise InputError(f"'{path}' has no section for '/**' or '{node}', only for: {', '.join(sections)}.")
    return {key: value for name in chosen for key, value in sections[name].items()}


def read_settings(path: str | Path) -> Settings:
    """Checked settings from a ROS 2 parameter file."""
    return parse_settings(read_parameters(Path(path)))


def settings_text(tree: Mapping[str, Any]) -> str:
    """A parameter file that holds these nested settings."""
    return yaml.safe_dump({"/**": {_PARAMETERS: dict(tree)}}, sort_keys=False, default_flow_style=None, width=110)
