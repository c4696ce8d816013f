"""A titled table with notes, as text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape


class Text(str):
    """A string that shows as it prints, and in a notebook as a table.

    The first of the `rows` is the header, and the first `n_left` columns align left.
    """

    _parts: tuple[str, Sequence[Sequence[str]], int, Sequence[str]]

    def __new__(
        cls,
        title: str,
        rows: Sequence[Sequence[str]] = (),
        n_left: int = 0,
        notes: Sequence[str] = (),
    ) -> Text:
        text = super().__new__(cls, "\n".join([title, *_align(rows, n_left), *notes]))
        text._parts = title, rows, n_left, notes
        return text

    @classmethod
    def of(cls, text: str, *more_notes: str) -> Text:
        """Add notes to a `Text`, or to the plain string of an overridden method."""
        title, rows, n_left, notes = getattr(text, "_parts", (text, (), 0, ()))
        return cls(title, rows, n_left, [*notes, *more_notes])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        title, rows, n_left, notes = self._parts
        parts = [_paragraph(title)]
        if rows:
            header = _row("th", rows[0], n_left)
            body = "".join(_row("td", row, n_left) for row in rows[1:])
            parts.append(f"<table><thead>{header}</thead><tbody>{body}</tbody></table>")
        parts += map(_paragraph, notes)
        # The classes stop MathJax from reading names with $ as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _align(rows: Sequence[Sequence[str]], n_left: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if position < n_left else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _paragraph(text: str) -> str:
    return f'<p style="margin: 0.4em 0; white-space: pre-wrap">{escape(text)}</p>'


def _row(tag: str, cells: Sequence[str], n_left: int) -> str:
    tagged = (
        f'<{tag} style="text-align: {"left" if position < n_left else "right"}; '
        f'padding: 0.2em 0.6em">{escape(cell)}</{tag}>'
        for position, cell in enumerate(cells)
    )
    return f"<tr>{''.join(tagged)}</tr>"
