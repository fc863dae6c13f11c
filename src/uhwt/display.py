"""Setting out a heading and some labelled rows, for a terminal and for a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from html import escape
from typing import NamedTuple

_CELL = "text-align:left;vertical-align:top;padding:2px 12px 2px 0"  # notebooks align tables to the right
_NEXT_LINE = "\n" + " " * 17  # a row's further lines start under its first


class Display(NamedTuple):
    """Rows with no text are left out."""

    heading: str
    rows: dict[str, str]

    def text(self) -> str:
        lines = [
            f"  {key + ':':<14} {text}".replace("\n", _NEXT_LINE) for key, text in self.rows.items() if text
        ]
        return "\n".join([f"<{self.heading}>", *lines])

    def html(self) -> str:
        """Set no colours, so that the table suits a dark theme too."""
        lines = "".join(
            f'<tr><th style="{_CELL};white-space:nowrap">{escape(key)}</th>'
            f'<td style="{_CELL};white-space:pre-line">{escape(text)}</td></tr>'
            for key, text in self.rows.items()
            if text
        )
        return (
            f"<div><p><strong>{escape(self.heading)}</strong></p><table><tbody>{lines}</tbody></table></div>"
        )


def by_variable(texts: Mapping[Hashable, str]) -> str:
    """Return a row with a line for each variable that has something to say."""
    return "\n".join(f"{name}: {text}" for name, text in texts.items() if text)


class Displayed(ABC):
    """An object that prints as its `Display`, and is a table in a notebook."""

    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()
