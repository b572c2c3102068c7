"""One HTML page that needs no network. Every string that goes in is text: nothing here takes markup."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

from spaceid_ros.files.text import write_text

FORMAT_VERSION = 1
GOOD = "good"
DOUBTFUL = "doubtful"
BAD = "bad"
_HEAD = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="spaceid-format-version" content="{FORMAT_VERSION}"><link rel="icon" href="data:,">
"""


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escape(text)}</{tag}>"


def _listed(items: Iterable[str]) -> str:
    inner = "".join(_element("li", item) for item in items)
    return f"<ul>{inner}</ul>" if inner else ""


class Page:
    """A page that opens with its verdict. Parts follow in the order in which they are added."""

    def __init__(self, title: str, tone: str, verdict: str, details: Iterable[str] = ()) -> None:
        """`tone` is GOOD, DOUBTFUL or BAD."""
        self._title = title
        banner = f'<div class="verdict {escape(tone)}">{_element("strong", verdict)}{_listed(details)}</div>'
        self._parts = [_element("h1", title), banner]

    def section(self, heading: str, text: str = "") -> None:
        """Add a heading, and its first paragraph."""
        self._parts.append(_element("h2", heading))
        self.paragraph(text)

    def paragraph(self, text: str) -> None:
        """Add a paragraph, unless it is empty."""
        if text:
            self._parts.append(_element("p", text))

    def items(self, items: Iterable[str], otherwise: str = "") -> None:
        """Add a list, or the text `otherwise` if there are no items."""
        if listed := _listed(items):
            self._parts.append(listed)
        else:
            self.paragraph(otherwise)

    def table(
        self, caption: str, headers: Sequence[str], rows: Iterable[Sequence[str]], numbers: range = range(0)
    ) -> None:
        """Add a table, with the columns `numbers` set to the right."""

        def line(tag: str, cells: Sequence[str]) -> str:
            inner = (_element(tag, cell, ' class="number"' * (index in numbers)) for index, cell in enumerate(cells))
            return f"<tr>{''.join(inner)}</tr>\n"

        head = _element("caption", caption) * bool(caption) + f"<thead>{line('th', headers)}</thead>"
        body = "".join(line("td", row) for row in rows)
        self._parts.append(f'<div class="table"><table>{head}<tbody>{body}</tbody></table></div>')

    def figure(self, heading: str, svg: bytes) -> None:
        """Add a plot under a heading."""
        source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
        self._parts.append(f'{_element("h3", heading)}<img alt="Plot: {escape(heading)}" src="{source}">')

    def write(self, path: Path) -> None:
        """Write the page, with its style inside it."""
        style = (files("spaceid_ros") / "data" / "report.css").read_text(encoding="utf-8")
        body = "\n".join(self._parts)
        text = (
            f"{_HEAD}{_element('title', self._title)}<style>\n{style}</style></head>\n<body>\n{body}\n</body></html>\n"
        )
        write_text(path, text.encode("utf-8", "backslashreplace").decode())  # a file's name may not be valid Unicode
