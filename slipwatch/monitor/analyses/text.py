"""Plain-text tables for the results of analyses."""

from collections.abc import Sequence
from dataclasses import dataclass

from slipwatch.monitor.alerts.messages import POOR_FIT, chance_words


def text_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return rows as aligned columns under their headings, never wrapped or cut, and with no final newline.

    A heading that starts with ">" aligns its column to the right. The ">" is not shown.
    """
    alignments = [">" if heading.startswith(">") else "<" for heading in headings]
    grid = [[heading.lstrip(">") for heading in headings], *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*grid, strict=True)]
    lines = []
    for row in grid:
        cells = [f"{cell:{align}{width}}" for cell, align, width in zip(row, alignments, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def format_or_blank(value: float | None, layout: str) -> str:
    """Return a number in the format `layout`, such as ".1f", or an empty string if it is None or NaN."""
    if value is None or value != value:
        return ""
    return format(value, layout)


@dataclass(frozen=True)
class RatedRow:
    """A row of a text table about a transient or an alert, with its false-alarm rate.

    Attributes
    ----------
    cells : the row's leading cells.
    extrapolated : it is stronger than anything simulated.
    aftershocks : it is an aftershock sequence.
    explanation : words to show in place of the false-alarm rate, such as "the catalog changed".
    poor_fit : the model behind the rate fails its residual test.
    """

    cells: Sequence[object]
    false_alarms_per_year: float
    extrapolated: bool = False
    aftershocks: bool = False
    explanation: str = ""
    poor_fit: bool = False


def false_alarm_table(headings: Sequence[str], rows: Sequence[RatedRow]) -> str:
    """Return a text table with two more columns: each row's false-alarm rate, and a mark on aftershock sequences."""
    grid = []
    footnotes = set()
    for row in rows:
        rate = row.explanation or chance_words(row.false_alarms_per_year).removeprefix("about ")
        if row.extrapolated and not row.explanation:
            rate += "*"
            footnotes.add("* stronger than anything simulated, so extrapolated")
        if row.poor_fit and not row.explanation:
            rate += "?"
            footnotes.add(f"? {POOR_FIT}")
        grid.append([*row.cells, rate, "aftershocks" if row.aftershocks else ""])
    return "\n".join([text_table([*headings, "by chance", " "], grid), *sorted(footnotes)])
