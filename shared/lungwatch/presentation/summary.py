"""A result as a heading and named rows, for a terminal or a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from rich.cells import cell_len

from lungwatch.errors import printable
from lungwatch.presentation.wording import NOTICE


@dataclass(frozen=True)
class Summary:
    """Its texts are as users gave them, and are escaped for wherever they are shown."""

    heading: str
    rows: Sequence[tuple[str, str]]
    name_width: int
    remarks: Sequence[str] = ()

    def __str__(self) -> str:
        width = self.name_width
        lines = [f"  {name:<{width}} {printable(text)}".rstrip() for name, text in self.rows]
        heading = [printable(self.heading)] if self.heading else []
        return "\n".join([*heading, *lines, "", *self.remarks])

    def as_html(self) -> str:
        rows = [html_cell(name, "th") + html_cell(text) for name, text in self.rows]
        return html_table(self.heading, rows, self.remarks)


def in_columns(rows: Iterable[Sequence[object]]) -> list[str]:
    """A table as lines of plain text."""
    lines = [list(map(printable, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(
            x + " " * (width - cell_len(x)) for x, width in zip(line, widths, strict=True)
        ).rstrip()
        for line in lines
    ]


def html_cell(text: object, tag: str = "td") -> str:
    return f'<{tag} style="text-align: left">{escape(printable(text))}</{tag}>'


def html_table(heading: str, rows: Iterable[str], remarks: Iterable[str]) -> str:
    """`rows` are made of `html_cell`. The classes keep Jupyter from reading $a$ as mathematics."""
    body = "".join(f"<tr>{row}</tr>" for row in rows if row)
    small = "".join(f"<p><small>{escape(each)}</small></p>" for each in (*remarks, NOTICE))
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">'
        f"<p><strong>{escape(printable(heading))}</strong></p><table>{body}</table>{small}</div>"
    )
