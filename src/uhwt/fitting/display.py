"""Setting out a heading and some labelled rows, for a terminal and for a notebook."""

from html import escape
from typing import NamedTuple

from uhwt.fitting.field import Field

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


def display_fit(kind: str, field: Field, rows: dict[str, str]) -> Display:
    """Head the rows with the fit's class, and the field's name and units."""
    attrs = field.values.attrs
    about = ", ".join(str(attrs[key]) for key in ("long_name", "units") if attrs.get(key))
    return Display(f"uhwt.{kind} of {field.label}{f' ({about})' if about else ''}", rows)
