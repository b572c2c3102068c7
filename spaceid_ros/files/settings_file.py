"""ROS 2 parameter files."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from spaceid_ros.errors import InputError
from spaceid_ros.files.text import read_text
from spaceid_ros.schema import flatten, specs
from spaceid_ros.settings import Settings, parse_settings

ESTIMATOR = "spaceid_estimator"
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
    """Parse a YAML file. `role` names it in an `InputError`."""
    text = read_text(path, role)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " It has no-break spaces, as pasted text may; YAML needs plain ones." if "\xa0" in text else ""
        raise InputError(f"The {role} '{path}' is not valid YAML{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"The {role} '{path}' is not valid YAML: {str(error).splitlines()[0]}.") from None


def read_parameters(path: Path, node: str = ESTIMATOR, namespace: str | None = None) -> dict[str, Any]:
    """Return the file's dotted keys for the node `node` in `namespace`, from the sections that rclpy would give it.

    Without a namespace, the file's only one is taken. A node that no section names gets the estimator's settings.
    """
    sections = _sections(path)
    robots = sorted({found for name, keys in sections.items() if (found := _robot(name)) and _has_settings(keys)})
    if namespace is None and len(robots) > 1:
        raise _several_robots(path, robots)
    namespace = "".join(robots) if namespace is None else namespace
    chosen = _matching(sections, namespace, node) or _matching(sections, namespace, ESTIMATOR)
    if not chosen and not namespace.strip("/") and robots:
        if len(robots) > 1:
            raise _several_robots(path, robots)
        return read_parameters(path, node, robots[0])
    if not chosen and (len(sections) > 1 or robots):
        full_name = f"{namespace.rstrip('/')}/{node}"
        raise InputError(f"'{path}' has no section for '/**' or '{full_name}', only for: {', '.join(sections)}.")
    return {key: value for name in chosen or sections for key, value in sections[name].items()}


def read_settings(path: str | Path, namespace: str | None = None) -> Settings:
    """Return checked settings from a ROS 2 parameter file. With a `namespace`, that robot's, and its topics in full."""
    settings = parse_settings(read_parameters(Path(path).expanduser(), namespace=namespace))
    return settings if namespace is None else settings.in_namespace(namespace)


def _sections(path: Path) -> dict[str, dict[str, Any]]:
    """The dotted keys of each section, by its node's name, in the file's order. A bare mapping is the section `/**`."""
    tree = read_yaml(path, "settings file")
    if not isinstance(tree, Mapping):
        raise InputError(f"The settings file '{path}' must be a mapping, such as '/**: {{{_PARAMETERS}: ...}}'.")
    try:
        flat = flatten(tree)
    except RecursionError:
        raise InputError(f"The settings file '{path}' contains itself.") from None
    if not any(f"{_PARAMETERS}." in key for key in flat):
        return {"/**": flat}
    sections: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        owner, found, name = key.partition(f"{_PARAMETERS}.")
        if not found:
            raise InputError(f"In '{path}', '{key}' lies outside '{_PARAMETERS}'. Check its indentation.")
        parts = [part for part in re.split("[./]", owner) if part]
        sections.setdefault("/" + "/".join(parts or ["**"]), {})[name] = value
    return sections


def _matching(sections: Iterable[str], namespace: str, node: str) -> list[str]:
    """As in rclpy, `/**` stands for any parts of a name and `/*` for one, and a later section overrides an earlier.

    Beyond rclpy, a section with the node's bare name serves it in any namespace that has none of its own.
    """
    full_name = "/" + f"{namespace.strip('/')}/{node}".lstrip("/")
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    patterns = {name: [wildcards.get(part, re.escape(f"/{part}")) for part in name.split("/")[1:]] for name in sections}
    matched = [name for name, parts in patterns.items() if re.fullmatch("".join(parts), full_name)]
    if any(map(_robot, matched)):
        return matched
    return [name for name in patterns if name in matched or name == f"/{node}"]


def _robot(section: str) -> str:
    """The namespace that a section's name spells out, such as `/tug` of `/tug/**`, or nothing."""
    return "".join(f"/{part}" for part in section.split("/")[1:-1] if "*" not in part)


def _has_settings(keys: Iterable[str]) -> bool:
    """Whether a section is for this package, and not for a driver that shares the file."""
    ours = {spec.key for spec in specs(Settings)}
    return any(key in ours or key.startswith(("prior.", "tolerance.", "joints.noise.")) for key in keys)


def _several_robots(path: Path, robots: list[str]) -> InputError:
    return InputError(
        f"'{path}' has settings for several robots: {', '.join(robots)}. Which is meant? "
        f"Give its namespace, as in '--namespace {robots[0]}', or 'namespace:={robots[0]}' for a launch file."
    )


def settings_text(tree: Mapping[str, Any], more_lines: Iterable[str] = ()) -> str:
    """Return a parameter file that holds these nested settings, and then lines of dotted keys or comments."""
    text = yaml.safe_dump(
        {"/**": {_PARAMETERS: dict(tree)}}, sort_keys=False, default_flow_style=None, width=110, allow_unicode=True
    )
    return text + "".join(f"    {line}\n" for line in more_lines)
