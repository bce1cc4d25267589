"""Sheets as terminal text, Markdown and HTML, and tables as CSV. A label is always written as text."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from html import escape

import pandas as pd
from rich.cells import cell_len
from rich.text import Text

from experiments.analysis.tables.layout import Entry, Sheet


def as_text(sheet: Sheet, width: int | None = None) -> Text:
    """In a narrow terminal each deviation moves below its mean, and then the columns come in several blocks."""
    stacked = width is not None and sum(size + 2 for size in _widths(sheet, stacked=False)) - 2 > width
    widths, text = _widths(sheet, stacked=stacked), Text()
    text.append(sheet.title + "\n", "bold")
    for columns in blocks(sheet, widths, width):
        rule = "-" * (sum(widths[column] + 2 for column in columns) - 2) + "\n"
        for rows in filter(None, ([list(map(Entry, sheet.header))], sheet.rows, sheet.totals)):
            text.append(rule, "dim")
            for row in rows:
                for line in (0, 1) if stacked and any(row[column].detail for column in columns) else (0,):
                    for column in columns:
                        word = _lines(row[column], stacked=stacked)[line]
                        gap = "\n" if column == columns[-1] else " " * (widths[column] - cell_len(word) + 2)
                        text.append(word, "bold" if row[column].bold else None).append(gap)
        text.append(rule, "dim")
    return text.append(textwrap.fill(sheet.caption("* marks"), min(width or 120, 120), break_on_hyphens=False))


def _lines(entry: Entry, *, stacked: bool) -> tuple[str, str]:
    text = entry.text + "*" * entry.bold
    if stacked:
        return f"{text} {entry.mark}".rstrip(), entry.detail
    return " ".join(filter(None, (text, entry.detail, entry.mark))), ""


def _widths(sheet: Sheet, *, stacked: bool) -> list[int]:
    columns = zip(map(Entry, sheet.header), *sheet.rows, *sheet.totals, strict=True)
    return [max(cell_len(line) for entry in column for line in _lines(entry, stacked=stacked)) for column in columns]


def blocks(
    sheet: Sheet, widths: Sequence[int], limit: int | None, *, with_reference: bool = False
) -> Iterator[list[int]]:
    """Runs of columns that fit the limit, each led by the keys."""
    always = [*range(sheet.keys), *([sheet.reference] if with_reference and sheet.reference else [])]
    block: list[int] = []
    for column in (column for column in range(len(widths)) if column not in always):
        if limit and block and sum(widths[each] + 2 for each in always + block) + widths[column] > limit:
            yield sorted(always + block)
            block = []
        block.append(column)
    yield sorted(always + block)


def as_markdown(sheet: Sheet) -> str:
    def line(entries: Sequence[Entry]) -> str:
        words = []
        for entry in entries:
            value = _markdown(f"{entry.text} {entry.detail}".strip())
            words.append(f"{f'**{value}**' if entry.bold else value} {_markdown(entry.mark)}".strip())
        return f"| {' | '.join(words)} |"

    header, rule = line(list(map(Entry, sheet.header))), "|" + " --- |" * len(sheet.header)
    body = map(line, sheet.rows + sheet.totals)
    return "\n".join([f"**{sheet.title}**", "", header, rule, *body, "", _markdown(sheet.caption("Bold marks"))])


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_|~$]|(?<=\])\(", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_csv(table: pd.DataFrame) -> str:
    """In full precision. A label that a spreadsheet would run as a formula gets an apostrophe in front."""

    def as_label(value: object) -> object:
        return re.sub(r"^(?=[=+\-@])", "'", value) if isinstance(value, str) else value

    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    return str(
        table.assign(**{name: table[name].astype(object).map(as_label) for name in words}).to_csv(
            index=False, lineterminator="\n"
        )
    )


def as_html(sheet: Sheet) -> str:
    def cell(column: int, entry: Entry, *, is_heading: bool = False) -> str:
        kind = ' class="reference"' * (column == sheet.reference)
        if is_heading or column < sheet.keys:
            text = re.sub(r"(?<=[,\[])", "<wbr>", escape(entry.text))
            return f'<th scope="{"col" if is_heading else "row"}"{kind}>{text}</th>'
        value = f"<strong>{escape(entry.text)}</strong>" if entry.bold else escape(entry.text)
        detail = f'<span class="detail">{escape(entry.detail)}</span>' if entry.detail else ""
        return f"<td{kind}><span>{value}</span> <span>{detail} {escape(entry.mark)}</span></td>"

    def section(tag: str, rows: list[list[Entry]]) -> str:
        lines = ("".join(cell(*each, is_heading=tag == "thead") for each in enumerate(row)) for row in rows)
        return "".join([f"<{tag}>", *(f"<tr>{line}</tr>\n" for line in lines), f"</{tag}>"]) if rows else ""

    parts = (
        section("thead", [list(map(Entry, sheet.header))]),
        section("tbody", sheet.rows),
        section("tfoot", sheet.totals),
    )
    return (
        f'<h3>{escape(sheet.title)}</h3>\n<div class="scroll"><table>{"".join(parts)}</table></div>\n'
        f'<p class="note">{escape(sheet.caption("Bold marks"))}</p>'
    )
