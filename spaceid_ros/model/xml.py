"""XML, read as leniently as urdfdom's TinyXML-2 reads it.

Published URDFs have `--` in comments, prefixes without a namespace and a bare `&`, all of which expat refuses.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from spaceid_ros.errors import InputError

MAX_CHARACTERS = 10_000_000  # which bounds the memory that a wrong file can take
MAX_NESTING = 64  # levels, well within Python's limit on recursion
_NAME = r"""[^\s<>/=!?"']+"""
_ATTRIBUTE = re.compile(rf"""\s*({_NAME})\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_TAG_START = re.compile(rf"<\s*(/?)({_NAME})")
_TAG_END = re.compile(r"\s*(/?)>")
_PASSED_OVER = (("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">"))
_REFERENCE = re.compile(r"&(?:(amp|lt|gt|quot|apos)|#([0-9]{1,6})|#x([0-9a-fA-F]{1,5}));")
_NAMED = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}


class Span(NamedTuple):
    """Where an element stands in the text."""

    start: int
    content: int  # where its opening tag ends; equal to `end` for an element that closes itself
    end: int


class _Tag(NamedTuple):
    name: str
    attributes: dict[str, str]
    opens: bool
    closes: bool
    start: int
    end: int


def parse_xml(text: str) -> Element:
    """Return the `<robot>` element of a document, or else its first.

    It must be within the limits and declare no entity.
    """
    return parse_with_spans(text)[0]


def parse_with_spans(text: str) -> tuple[Element, dict[Element, Span]]:
    """Return the same as `parse_xml`, with the place of each element in the text."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The URDF has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    document = Element("document")
    spans: dict[Element, Span] = {}
    open_elements: list[tuple[Element, _Tag]] = []
    for tag in _tags(text):
        if tag.opens:
            element = Element(tag.name, tag.attributes)
            (open_elements[-1][0] if open_elements else document).append(element)
            open_elements.append((element, tag))
            if len(open_elements) > MAX_NESTING:
                raise InputError(f"The URDF nests its elements more than {MAX_NESTING} deep.")
        if tag.closes:
            if not open_elements or open_elements[-1][1].name != tag.name:
                expected = f", where </{open_elements[-1][1].name}> is due" if open_elements else ""
                raise _malformed(text, tag.start, f"</{tag.name}> closes nothing{expected}")
            element, opening = open_elements.pop()
            spans[element] = Span(opening.start, opening.end, tag.end)
            if not len(element):
                element.text = _unescaped(text[opening.end : tag.start]) or None
    if open_elements:
        opening = open_elements[-1][1]
        raise _malformed(text, opening.start, f"<{opening.name}> is never closed")
    if not len(document):
        raise _malformed(text, 0, "there is no element")
    return next((element for element in document if element.tag == "robot"), document[0]), spans


def _tags(text: str) -> Iterator[_Tag]:
    end = 0
    while (start := text.find("<", end)) >= 0:
        if text.startswith(("<!", "<?"), start):
            end = _end_of_markup(text, start)
            continue
        if not (opening := _TAG_START.match(text, start)):
            raise _malformed(text, start, "a '<' begins no tag")
        attributes: dict[str, str] = {}
        end = opening.end()
        while attribute := _ATTRIBUTE.match(text, end):
            if attribute[1] in attributes:
                raise _malformed(text, end, f"<{opening[2]}> has the attribute '{attribute[1]}' twice")
            attributes[attribute[1]] = _unescaped(attribute[2] or attribute[3] or "")
            end = attribute.end()
        if not (closing := _TAG_END.match(text, end)):
            raise _malformed(text, end, f'<{opening[2]}> must go on with name="value" or end with ">"')
        end = closing.end()
        yield _Tag(opening[2], attributes, not opening[1], bool(opening[1] or closing[1]), start, end)


def _end_of_markup(text: str, start: int) -> int:
    """Where the comment, declaration or character data at `start` ends."""
    opener, closer = next(pair for pair in _PASSED_OVER if text.startswith(pair[0], start))
    end = text.find(closer, start + len(opener))
    if end < 0:
        raise _malformed(text, start, f"'{opener}' is never ended by '{closer}'")
    if opener == "<!" and "<!ENTITY" in text[start:end]:
        raise InputError("The URDF declares an XML entity, and none is ever expanded. Write its text in place.")
    return end + len(closer)


def _unescaped(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        return _NAMED[match[1]] if match[1] else chr(int(match[2]) if match[2] else int(match[3], 16))

    return _REFERENCE.sub(character, text) if "&" in text else text


def _malformed(text: str, place: int, cause: str) -> InputError:
    line = text.count("\n", 0, place) + 1
    return InputError(f"The URDF is not well-formed XML, line {line}: {cause}.")
