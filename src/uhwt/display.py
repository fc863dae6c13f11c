"""Setting out a heading and some labelled rows, for a terminal and for a notebook."""

from abc import ABC, abstractmethod
from html import escape
from typing import NamedTuple

_CELL = "text-align:left;vertical-align:top;padding:2px 12px 2px 0"  # notebooks align tables to the right


class Display(NamedTuple):
    """Rows with no text are left out."""

    heading: str
    rows: dict[str, str]

    def text(self) -> str:
        lines = [f"  {key + ':':<14} {text}" for key, text in self.rows.items() if text]
        return "\n".join([f"<{self.heading}>", *lines])

    def html(self) -> str:
        """Set no colours, so that the table suits a dark theme too."""
        lines = "".join(
            f'<tr><th style="{_CELL};white-space:nowrap">{escape(key)}</th><td style="{_CELL}">{escape(text)}</td></tr>'
            for key, text in self.rows.items()
            if text
        )
        return (
            f"<div><p><strong>{escape(self.heading)}</strong></p><table><tbody>{lines}</tbody></table></div>"
        )


class Displayed(ABC):
    """An object that prints as its `Display`, and is a table in a notebook."""

    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()
