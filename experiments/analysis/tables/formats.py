"""Sheets as terminal text, Markdown and HTML, and tables as CSV. All is text, but for the formulas of display names."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import pandas as pd
from rich.cells import cell_len
from rich.text import Text

from experiments.analysis.tables.layout import Entry, Sheet
from experiments.text import mathematics

_GAP = 2
"""Spaces between columns."""
_WIDEST_CAPTION = 120


def as_text(sheet: Sheet, width: int | None = None) -> Text:
    """Return the sheet for a terminal. If that is narrow, deviations go below means, and then columns into blocks."""
    one_line_width = _total_width(_column_widths(sheet, stacked=False))
    stacked = width is not None and one_line_width > width
    widths = _column_widths(sheet, stacked=stacked)
    sections = [rows for rows in ([_header_row(sheet)], sheet.rows, sheet.totals) if rows]
    text = Text()
    text.append(sheet.title + "\n", "bold")
    for columns in column_blocks(sheet, widths, width):
        block_widths = [widths[column] for column in columns]
        rule = "-" * _total_width(block_widths) + "\n"
        for rows in sections:
            text.append(rule, "dim")
            for row in rows:
                _append_row(text, [row[column] for column in columns], block_widths, stacked=stacked)
        text.append(rule, "dim")
    caption_width = min(width or _WIDEST_CAPTION, _WIDEST_CAPTION)
    return text.append(
        textwrap.fill(mathematics.plain(sheet.caption("* marks")), caption_width, break_on_hyphens=False)
    )


def _append_row(text: Text, entries: Sequence[Entry], widths: Sequence[int], *, stacked: bool) -> None:
    line_count = 2 if stacked and any(entry.detail for entry in entries) else 1
    for line in range(line_count):
        for position, (entry, width) in enumerate(zip(entries, widths, strict=True), 1):
            content = _two_lines(entry, stacked=stacked)[line]
            text.append(content, "bold" if entry.bold else None)
            text.append("\n" if position == len(entries) else " " * (width - cell_len(content) + _GAP))


def _two_lines(entry: Entry, *, stacked: bool) -> tuple[str, str]:
    """Return an entry's first and second line. The second is empty unless the detail is stacked below the text."""
    text = mathematics.plain(entry.text) + "*" * entry.bold
    if stacked:
        return f"{text} {entry.mark}".rstrip(), entry.detail
    return " ".join(filter(None, (text, entry.detail, entry.mark))), ""


def _header_row(sheet: Sheet) -> list[Entry]:
    return [Entry(heading) for heading in sheet.header]


def _column_widths(sheet: Sheet, *, stacked: bool) -> list[int]:
    columns = zip(_header_row(sheet), *sheet.rows, *sheet.totals, strict=True)
    return [
        max(cell_len(line) for entry in column for line in _two_lines(entry, stacked=stacked)) for column in columns
    ]


def _total_width(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def column_blocks(
    sheet: Sheet, widths: Sequence[int], limit: int | None, *, with_reference: bool = False
) -> Iterator[list[int]]:
    """Yield the columns in blocks no wider than the limit. Each has the label columns, and if asked the reference."""
    repeated = list(range(sheet.label_columns))
    if with_reference and sheet.reference_column is not None:
        repeated.append(sheet.reference_column)
    block: list[int] = []
    for column in range(len(widths)):
        if column in repeated:
            continue
        if limit and block and _total_width([widths[each] for each in (*repeated, *block, column)]) > limit:
            yield sorted(repeated + block)
            block = []
        block.append(column)
    yield sorted(repeated + block)


def as_markdown(sheet: Sheet) -> str:
    """Return the sheet as a Markdown table, between its title and its caption."""
    header = _markdown_row(_header_row(sheet))
    rule = "|" + " --- |" * len(sheet.header)
    body = map(_markdown_row, sheet.rows + sheet.totals)
    caption = _escape_markdown(sheet.caption("Bold marks"))
    return "\n".join([f"**{sheet.title}**", "", header, rule, *body, "", caption])


def _markdown_row(entries: Sequence[Entry]) -> str:
    contents = []
    for entry in entries:
        value = _escape_markdown(f"{entry.text} {entry.detail}".strip())
        if entry.bold:
            value = f"**{value}**"
        contents.append(f"{value} {_escape_markdown(entry.mark)}".strip())
    return f"| {' | '.join(contents)} |"


def _escape_markdown(text: str) -> str:
    return mathematics.written(text, _markdown_formula, _markdown_text)


def _markdown_formula(tex: str) -> str:
    """Markdown would read these characters itself, also between dollar signs."""
    commands = {"|": r"\vert ", "<": r"\lt ", ">": r"\gt ", "*": r"\ast ", "[": r"\lbrack ", "]": r"\rbrack "}
    return mathematics.in_dollars(tex.translate(str.maketrans(commands)).rstrip())


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_|~$]|(?<=\])\(", r"\\\g<0>", text)
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_csv(table: pd.DataFrame) -> str:
    """Return the table in full precision. A label that a spreadsheet would run as a formula gets an apostrophe."""
    text_columns = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    escaped = table.assign(**{name: table[name].astype(object).map(_escape_formula) for name in text_columns})
    return str(escaped.to_csv(index=False, lineterminator="\n"))


def _escape_formula(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = mathematics.written(value, mathematics.in_dollars)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def as_html(sheet: Sheet) -> str:
    """Return the sheet as a heading, a table and a paragraph, for the report and for notebooks."""
    sections = ""
    for tag, rows in (("thead", [_header_row(sheet)]), ("tbody", sheet.rows), ("tfoot", sheet.totals)):
        if rows:
            lines = "".join(_html_row(sheet, row, is_header=tag == "thead") for row in rows)
            sections += f"<{tag}>{lines}</{tag}>"
    return (
        f'<h3>{mathematics.as_html(sheet.title)}</h3>\n<div class="scroll"><table>{sections}</table></div>\n'
        f'<p class="note">{mathematics.as_html(sheet.caption("Bold marks"))}</p>'
    )


def _html_row(sheet: Sheet, entries: Sequence[Entry], *, is_header: bool) -> str:
    html = ""
    for column, entry in enumerate(entries):
        css_class = ' class="reference"' if column == sheet.reference_column else ""
        if is_header or column < sheet.label_columns:
            text = re.sub(
                r"(?<=[,\[])", "<wbr>", mathematics.as_html(entry.text)
            )  # A sweep's long label may break there.
            scope = "col" if is_header else "row"
            html += f'<th scope="{scope}"{css_class}>{text}</th>'
        else:
            value = (
                f"<strong>{mathematics.as_html(entry.text)}</strong>" if entry.bold else mathematics.as_html(entry.text)
            )
            detail = f'<span class="detail">{mathematics.as_html(entry.detail)}</span>' if entry.detail else ""
            html += f"<td{css_class}><span>{value}</span> <span>{detail} {mathematics.as_html(entry.mark)}</span></td>"
    return f"<tr>{html}</tr>\n"
