"""Sheets as terminal text, Markdown, LaTeX and HTML, and tables as CSV. A label is always written as text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from html import escape

import pandas as pd
from rich.cells import cell_len
from rich.text import Text

from experiments.analysis.tables.sheets import Entry, Sheet

_LATEX_WIDTH, _LATEX_ROWS = 88, 25
"""Characters across and rows down that fit a page."""


def as_text(sheet: Sheet, width: int | None = None) -> Text:
    """In a narrow terminal each deviation moves below its mean, and then the columns come in several blocks."""
    stacked = width is not None and sum(size + 2 for size in _widths(sheet, stacked=False)) - 2 > width
    widths, text = _widths(sheet, stacked=stacked), Text()
    text.append(sheet.title + "\n", "bold")
    for columns in _blocks(widths, width):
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
    marks = f"{entry.mark}{'*' * entry.bold}"
    if stacked:
        return f"{entry.text} {marks}".rstrip(), entry.detail
    return " ".join(filter(None, (entry.text, entry.detail, marks))), ""


def _widths(sheet: Sheet, *, stacked: bool) -> list[int]:
    columns = zip(map(Entry, sheet.header), *sheet.rows, *sheet.totals, strict=True)
    return [max(cell_len(line) for entry in column for line in _lines(entry, stacked=stacked)) for column in columns]


def _blocks(widths: Sequence[int], limit: int | None) -> Iterator[list[int]]:
    """Runs of columns that fit the limit, each led by the first column."""
    block = [0]
    for column in range(1, len(widths)):
        if limit and len(block) > 1 and sum(widths[each] + 2 for each in block) + widths[column] > limit:
            yield block
            block = [0]
        block.append(column)
    yield block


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


def as_latex(sheet: Sheet) -> str:
    """Floats that need only booktabs. A sheet too large for a page becomes several."""
    floats: list[str] = []
    for columns in _blocks(_widths(sheet, stacked=True), _LATEX_WIDTH):
        for first in range(0, len(sheet.rows), _LATEX_ROWS):
            totals = sheet.totals if first + _LATEX_ROWS >= len(sheet.rows) else []
            sections = [list(map(Entry, sheet.header))], sheet.rows[first : first + _LATEX_ROWS], totals
            body = ["\n".join(_latex_row([row[at] for at in columns]) for row in rows) for rows in sections if rows]
            caption = f"{sheet.title} (continued)." if floats else f"{sheet.title}. {sheet.caption('Bold marks')}"
            lines = [
                r"\begin{table*}[tp] % needs \usepackage{booktabs}",
                rf"\caption{{{_latex(caption)}}}",
                r"\smallskip\centering\scriptsize\setlength{\tabcolsep}{2.5pt}",
                rf"\begin{{tabular}}{{{'l' * len(columns)}}}",
                r"\toprule",
                "\n\\midrule\n".join(body),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{table*}",
            ]
            floats.append("\n".join(lines))
    return "\n\n".join(floats)


def _latex_row(entries: Sequence[Entry]) -> str:
    def word(text: str, bold: bool) -> str:
        return rf"\textbf{{{_latex(text)}}}" if bold else _latex(text)

    marks = [f"${entry.mark}$" if len(entry.mark) == 1 else _latex(entry.mark) for entry in entries]
    lines = [
        " & ".join(f"{word(each.text, each.bold)} {mark}".strip() for each, mark in zip(entries, marks, strict=True))
    ]
    if any(entry.detail for entry in entries):
        lines.append(" & ".join(word(entry.detail, entry.bold) for entry in entries))
    return "\n".join(rf"{line} \\" for line in lines) + "[2pt]" * (len(lines) > 1)


_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    **{character: f"{{{character}}}" for character in "[]*`"},
}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c")
_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"} | {"λ": "lambda"}


def _latex(text: str) -> str:
    """A character that pdflatex has no glyph for is spelled as its code point."""

    def spelled(character: str) -> str:
        base, *accents = list(unicodedata.normalize("NFD", character))
        if character in _GREEK:
            return f"$\\{_GREEK[character]}$"
        if (
            base.isascii() and (not accents or (ord(character) < 0x180 and {*accents} <= _ACCENTS))
        ) or character in "ßæÆøØœŒłŁçÇ":
            return _LATEX.get(character, character)
        return f"{{[U+{ord(character):04X}]}}"

    return re.sub("-(?=-)", "-{}", "".join(map(spelled, text)))


def as_csv(table: pd.DataFrame) -> str:
    """In full precision. A label that a spreadsheet would run as a formula gets an apostrophe in front."""
    labels = {name: table[name].str.replace(r"^([=+\-@])", r"'\1", regex=True) for name in ("function", "algorithm")}
    return str(table.assign(**labels).to_csv(index=False, lineterminator="\n"))


def as_html(sheet: Sheet) -> str:
    def cell(entry: Entry) -> str:
        value = f"<strong>{escape(entry.text)}</strong>" if entry.bold else escape(entry.text)
        detail = f'<span class="detail">{escape(entry.detail)}</span>' if entry.detail else ""
        return f"<td><span>{value}</span> <span>{detail} {escape(entry.mark)}</span></td>"

    def rows(entries: list[list[Entry]]) -> str:
        lines = (f'<th scope="row">{escape(row[0].text)}</th>{"".join(map(cell, row[1:]))}' for row in entries)
        return "".join(f"<tr>{line}</tr>\n" for line in lines)

    footer = f"<tfoot>{rows(sheet.totals)}</tfoot>" if sheet.totals else ""
    header = "".join(f'<th scope="col">{escape(word)}</th>' for word in sheet.header)
    return (
        f'<h3>{escape(sheet.title)}</h3>\n<div class="scroll"><table>\n<thead><tr>{header}</tr></thead>\n'
        f"<tbody>{rows(sheet.rows)}</tbody>\n{footer}</table></div>\n"
        f'<p class="note">{escape(sheet.caption("Bold marks"))}</p>'
    )
