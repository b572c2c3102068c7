"""URDF and xacro files: reading them, and writing identified inertials back."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.parsers import expat

from spaceid_ros.errors import InputError
from spaceid_ros.files.text import read_text
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array
from spaceid_ros.model.urdf import parse_urdf, parse_xml
from spaceid_ros.settings import PARAMETER_NAMES

_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_DECLARED_ENCODING = re.compile(r"""^(<\?xml[^>]*encoding\s*=\s*["'])(?!utf-8)[^"']*""", re.IGNORECASE)


def read_urdf(path: str | Path) -> str:
    """The URDF's text, with xacro expanded."""
    text = read_text(Path(path), "URDF").lstrip("\ufeff \t\r\n")
    if any("xacro" in element.tag or "${" in "".join(element.attrib.values()) for element in parse_xml(text).iter()):
        text = _expanded(Path(path))
    return _DECLARED_ENCODING.sub(r"\1utf-8", text)


def read_robot(path: str | Path, base_link: str = "") -> Robot:
    """The robot of a URDF or xacro file. No mesh is opened."""
    return parse_urdf(read_urdf(path), base_link)


def _expanded(path: Path) -> str:
    import xacro

    def guarded_parse(_: Any, filename: str | None = None) -> minidom.Document:
        """Included files get the same decoding and the same limits as the top one."""
        text = read_text(Path(filename or path), "xacro file").lstrip("\ufeff \t\r\n")
        parse_xml(text)
        return minidom.parseString(text)

    original, xacro.parse = xacro.parse, guarded_parse
    try:
        return xacro.process_file(str(path)).toprettyxml(indent="  ")
    except Exception as error:  # xacro evaluates the file's expressions, which can raise anything
        raise InputError(f"xacro cannot expand '{path}': {' '.join(str(error).split())}") from None
    finally:
        xacro.parse = original


def with_inertials(text: str, values: Mapping[str, Array]) -> str:
    """The URDF with these links' <inertial> replaced or added, and every other byte as it was."""
    data = text.encode()
    newline = "\r\n" if "\r\n" in text else "\n"
    for name, (link_start, span) in sorted(_places(data, values).items(), key=lambda item: -item[1][0]):
        line = data[data.rfind(b"\n", 0, link_start) + 1 : link_start]
        outer = newline + (line.decode() if line.isspace() else "")
        inner = outer + "  "
        element = _inertial_element(values[name], inner)
        if span is None:
            opened = _tag_end(data, link_start)
            empty = data[opened - 2 : opened] == b"/>"
            span = (opened - 2 if empty else opened, opened)
            element = f">{inner}{element}{outer}</link>" if empty else inner + element
        data = data[: span[0]] + element.encode() + data[span[1] :]
    return data.decode()


def _inertial_element(values: Array, indent: str) -> str:
    numbers = [repr(float(value)) for value in values]
    terms = " ".join(f'{name}="{number}"' for name, number in zip(PARAMETER_NAMES[4:], numbers[4:], strict=True))
    lines = [
        f'<origin xyz="{" ".join(numbers[1:4])}" rpy="0 0 0"/>',
        f'<mass value="{numbers[0]}"/>',
        f"<inertia {terms}/>",
    ]
    return "<inertial>" + "".join(f"{indent}  {line}" for line in lines) + f"{indent}</inertial>"


def _tag_end(data: bytes, start: int) -> int:
    tag = _TAG.match(data, start)
    assert tag is not None  # the parser found a tag here
    return tag.end()


def _places(data: bytes, names: Mapping[str, Array]) -> dict[str, tuple[int, tuple[int, int] | None]]:
    """For each named link: the offset of its tag, and the span of its first <inertial>, if it has one."""
    parser = expat.ParserCreate("utf-8")
    places: dict[str, tuple[int, tuple[int, int] | None]] = {}
    stack: list[tuple[str, str, int]] = []

    def opened(tag: str, attributes: dict[str, str]) -> None:
        stack.append((tag, attributes.get("name", "").strip(), parser.CurrentByteIndex))
        if len(stack) == 2 and tag == "link" and stack[1][1] in names:
            places[stack[1][1]] = (parser.CurrentByteIndex, None)

    def closed(tag: str) -> None:
        start = stack.pop()[2]
        if len(stack) == 2 and tag == "inertial" and stack[1][0] == "link" and stack[1][1] in places:
            end = _tag_end(data, start)
            if data[end - 2 : end] != b"/>":
                end = _tag_end(data, parser.CurrentByteIndex)
            link_start, first = places[stack[1][1]]
            places[stack[1][1]] = (link_start, first or (start, end))

    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    parser.Parse(data, True)
    return places
