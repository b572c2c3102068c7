"""Xacro files, expanded with or without a ROS install."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.dom import minidom

import xacro
from xacro import substitution_args

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.files.text import read_text
from spaceid_ros.model.xml import parse_xml

_ARGUMENT = re.compile(r"""(?:<xacro:arg\s[^>]*?name\s*=\s*["']|\$\(arg\s+|\barg\(["'])([^"')\s]+)""")


def expanded(path: Path, arguments: Mapping[str, str]) -> str:
    """Return the URDF that a xacro file gives. An argument that no file of it uses is an error."""
    used: set[str] = set()

    def guarded_parse(_: Any, filename: str | None = None) -> minidom.Document:
        """Included files get the same decoding and the same limits as the top one."""
        text = read_text(Path(filename or path), "xacro file").lstrip("\ufeff \t\r\n")
        parse_xml(text)
        used.update(_ARGUMENT.findall(text))
        return minidom.parseString(text)

    def find(package: str) -> str:
        with suppress(ImportError, LookupError, OSError):  # there is no ROS, or it lacks the package
            return str(find_installed(package))
        return str(_find_in_sources(package, path))

    # xacro has no public way to replace either function.
    parse = xacro.parse
    find_installed = substitution_args._eval_find
    xacro.parse = guarded_parse
    substitution_args._eval_find = substitution_args._eval_dict["find"] = find
    try:
        document = xacro.process_file(str(path), mappings={name: str(value) for name, value in arguments.items()})
    except Exception as error:  # xacro evaluates the file's expressions, which can raise anything
        raise InputError(f"xacro cannot expand '{path}': {' '.join(str(error).split())}") from None
    finally:
        xacro.parse = parse
        substitution_args._eval_find = substitution_args._eval_dict["find"] = find_installed
    for name in arguments.keys() - used:
        raise unknown("xacro argument", name, used)
    return str(document.toprettyxml(indent="  "))


def _find_in_sources(package: str, start: Path) -> Path:
    """The folder of the nearest `package.xml` with this name: above `start`, or beside a package that is above it."""
    above = [folder for folder in start.resolve().parents if (folder / "package.xml").is_file()]
    beside = [manifest.parent for folder in above for manifest in sorted(folder.parent.glob("*/package.xml"))]
    for folder in (*above, *beside):
        with suppress(InputError):
            if (parse_xml(read_text(folder / "package.xml", "manifest")).findtext("name") or "").strip() == package:
                return folder
    raise InputError(
        f"The package '{package}' is not installed, and no package.xml above or beside this file names it."
    )
