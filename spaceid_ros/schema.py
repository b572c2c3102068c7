"""How a setting is declared, and how dotted keys become checked, frozen dataclasses.

A setting is declared once, as a dataclass field. Node parameters, file validation and the reference page all
derive from that declaration.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin

from spaceid_ros.errors import InputError, unknown

T = TypeVar("T")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Spec:
    """One setting. `kind` is bool, int, float or str; `many` makes it a list."""

    key: str
    kind: type
    many: bool
    default: Any
    description: str
    unit: str
    low: float
    high: float
    choices: tuple[str, ...]


def setting(
    default: Any,
    description: str,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    choices: tuple[str, ...] = (),
) -> Any:
    """Declare a dataclass field as a setting."""
    return field(
        default=default,
        metadata={"description": description, "unit": unit, "low": low, "high": high, "choices": choices},
    )


def tolerance_setting(usual: float, description: str, unit: str = "") -> Any:
    """Declare a setting that states a tolerance, which is otherwise the `usual` one."""
    return setting(None, f"{description} Default: {usual:g} times `tolerance.level`.", unit, 0.0, 10.0)


def specs(section: type, prefix: str = "") -> Iterator[Spec]:
    """Yield every setting of a section and of the sections inside it, in declaration order."""
    for item in fields(section):
        if isinstance(item.type, type) and is_dataclass(item.type):
            yield from specs(item.type, f"{prefix}{item.name}.")
        elif item.metadata:
            kind = (get_args(item.type) or (item.type,))[0]
            yield Spec(prefix + item.name, kind, get_origin(item.type) is tuple, item.default, **item.metadata)


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested mappings as dotted keys, the way ROS 2 names parameters."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return dotted keys as sections, one level deep. A value of None counts as left out."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        section, _, rest = key.partition(".")
        if value is not None:
            (tree.setdefault(section, {}) if rest else tree)[rest or key] = value
    return tree


def build(section: type[T], flat: Mapping[str, Any]) -> T:
    """Return a section from dotted keys. A value of None counts as left out."""
    known = {spec.key: spec for spec in specs(section)}
    groups = {key.rpartition(".")[0] for key in known}
    values = {}
    for key, value in flat.items():
        if key not in known and not (key in groups and value is None):
            group = key.rpartition(".")[0]
            siblings = [k for k in known if k.startswith((f"{key}.", f"{group}."))]
            raise unknown("setting", key, siblings or _top_level(known, key))
        if value is not None:
            values[key] = checked(known[key], value)
    return _assemble(section, values, "")


def checked(spec: Spec, value: Any) -> Any:
    """Return `value` as the type that `spec` declares, read as it was meant (`1` for `1.0`, `'1e-4'` for a number)."""
    if not spec.many:
        return _scalar(spec, value)
    return tuple(_scalar(spec, item) for item in (value if isinstance(value, list | tuple) else [value]))


def _top_level(known: Mapping[str, Spec], key: str) -> set[str]:
    """Plain settings, and each section with the rest of `key` where it has that, for a misspelt section."""
    rest = key.partition(".")[2]
    heads = {name.partition(".")[0] for name in known}
    return {f"{head}.{rest}" if f"{head}.{rest}" in known else head for head in heads}


def _assemble(section: Any, values: Mapping[str, Any], prefix: str) -> Any:
    arguments = {}
    for item in fields(section):
        key = prefix + item.name
        if is_dataclass(item.type):
            arguments[item.name] = _assemble(item.type, values, f"{key}.")
        elif key in values:
            arguments[item.name] = values[key]
    return section(**arguments)


def _scalar(spec: Spec, value: Any) -> Any:
    def wrong(expected: str) -> InputError:
        return InputError(f"Setting '{spec.key}' must be {expected}, not {value!r}.")

    if spec.kind is bool:
        if str(value).strip().lower() not in _TRUTH:
            raise wrong("true or false")
        return _TRUTH[str(value).strip().lower()]
    if spec.kind is str:
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise wrong("text")
        text = str(value).strip()
        text = next((choice for choice in spec.choices if choice.lower() == text.lower()), text)
        if spec.choices and text not in spec.choices:
            raise wrong("one of " + ", ".join(filter(None, spec.choices)))
        return text
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (spec.kind is int and not number.is_integer()):
        raise wrong("a whole number" if spec.kind is int else "a number")
    if not spec.low <= number <= spec.high:
        raise wrong(f"between {spec.low:g} and {spec.high:g} {spec.unit}".rstrip())
    return spec.kind(number)
