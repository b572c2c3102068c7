"""URDF and xacro files: reading them, and writing identified inertials back."""

import re
from collections.abc import Mapping
from pathlib import Path

from spaceid_ros.errors import InputError
from spaceid_ros.files.text import read_text
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf
from spaceid_ros.model.xml import parse_with_spans, parse_xml
from spaceid_ros.settings import PARAMETER_NAMES

_DECLARED_ENCODING = re.compile(r"""^(<\?xml[^>]*encoding\s*=\s*["'])(?!utf-8)[^"']*""", re.IGNORECASE)


def read_urdf(path: str | Path, arguments: Mapping[str, str] | None = None) -> str:
    """Return the URDF's text, with xacro expanded. `arguments` are xacro's, such as `{"mass": "7"}`."""
    path = Path(path).expanduser()
    text = read_text(path, "URDF").lstrip("\ufeff \t\r\n")
    if _is_xacro(text):
        from spaceid_ros.files.xacro_file import expanded  # only here, since xacro is slow to import

        text = expanded(path, arguments or {})
    elif arguments:
        raise InputError(f"'{path}' uses no xacro, so it takes no argument '{next(iter(arguments))}'.")
    return _DECLARED_ENCODING.sub(r"\1utf-8", text)


def read_robot(path: str | Path, base_link: str = "", arguments: Mapping[str, str] | None = None) -> Robot:
    """Return the robot of a URDF or xacro file, with these xacro arguments. No mesh is opened."""
    return parse_urdf(read_urdf(path, arguments), base_link)


def xacro_arguments(words: list[str]) -> dict[str, str]:
    """Return xacro's arguments from words such as `mass:=7`."""
    for word in words:
        if ":=" not in word:
            raise InputError(f"The xacro argument '{word}' must have the form NAME:=VALUE.")
    return dict(word.split(":=", 1) for word in words)


def _is_xacro(text: str) -> bool:
    """A plain URDF may well have `$(find …)` in the name of a mesh, so that alone does not count."""
    elements = parse_xml(text).iter()
    return any("xacro" in each.tag or re.search(r"\$\{|\$\(arg ", " ".join(each.attrib.values())) for each in elements)


def with_inertials(text: str, values: Mapping[str, Array]) -> str:
    """Return the URDF with these links' <inertial> replaced or added, and every other byte as it was."""
    newline = "\r\n" if "\r\n" in text else "\n"
    root, spans = parse_with_spans(text)
    for link in reversed(root.findall("link")):
        if (name := link.get("name", "").strip()) not in values:
            continue
        place = spans[link]
        before_link = text[text.rfind("\n", 0, place.start) + 1 : place.start]
        outer = newline + (before_link if before_link.isspace() else "")
        inner = outer + "  "
        element = _inertial_element(values[name], inner)
        if (old := link.find("inertial")) is not None:
            text = text[: spans[old].start] + element + text[spans[old].end :]
        elif place.content == place.end:
            text = text[: place.end - len("/>")] + f">{inner}{element}{outer}</link>" + text[place.end :]
        else:
            text = text[: place.content] + inner + element + text[place.content :]
    return text


def _inertial_element(values: Array, indent: str) -> str:
    numbers = [repr(float(value)) for value in values]
    terms = " ".join(f'{name}="{number}"' for name, number in zip(PARAMETER_NAMES[4:], numbers[4:], strict=True))
    lines = [
        f'<origin xyz="{" ".join(numbers[1:4])}" rpy="0 0 0"/>',
        f'<mass value="{numbers[0]}"/>',
        f"<inertia {terms}/>",
    ]
    return "<inertial>" + "".join(f"{indent}  {line}" for line in lines) + f"{indent}</inertial>"
