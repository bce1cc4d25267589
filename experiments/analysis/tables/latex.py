"""Sheets as LaTeX floats that need only booktabs. A label is always written as text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from experiments.analysis.tables.formats import blocks
from experiments.analysis.tables.layout import Entry, Sheet

_WIDTH, _HEIGHT = 86, 58
"""Characters across and lines down that fit a page."""
_LONGEST, _LONGEST_HEADING = 27, 14
_CAPTION_WIDTH = 55
"""Characters of the caption that take as much room as a line of the table."""


def as_latex(sheet: Sheet, name: str = "") -> str:
    """A sheet too large for a page becomes several pieces under one number, each with the keys and the reference."""
    header = [Entry("\n".join(_wrapped(word, _LONGEST_HEADING))) for word in sheet.header]
    text = f"{sheet.title}. {sheet.caption('Bold marks')}"
    columns = zip(header, *sheet.rows, *sheet.totals, strict=True)
    widths = [max(_width(line) for entry in column for line in _lines(entry)) for column in columns]
    label, floats = re.sub(r"[^a-z0-9]+", "-", f"{name} {sheet.title.replace(',', '')}".lower()).strip("-"), list[str]()
    for block in blocks(sheet, widths, _WIDTH, with_reference=True):
        room = _HEIGHT - _height(header) - sum(map(_height, sheet.totals)) - len(text) / _CAPTION_WIDTH * (not floats)
        pages = list(_pages(sheet.rows, room))
        for page in pages:
            sections = [header], page, sheet.totals if page is pages[-1] else []
            body = ["\n".join(_row([row[at] for at in block]) for row in rows) for rows in sections if rows]
            first = rf"\caption{{{_latex(text)}}}\label{{tab:{label}}}"
            continued = rf"\addtocounter{{table}}{{-1}}\caption[]{{{_latex(sheet.title)} (continued).}}"
            lines = [
                r"\begin{table*}[tp] % needs \usepackage{booktabs}",
                continued if floats else first,
                r"\smallskip\centering\scriptsize\setlength{\tabcolsep}{2.5pt}",
                rf"\begin{{tabular}}{{{'l' * len(block)}}}",
                r"\toprule",
                "\n\\midrule\n".join(body),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{table*}",
            ]
            floats.append("\n".join(lines))
    return "\n\n".join(floats)


def _pages(rows: list[list[Entry]], room: float) -> Iterator[list[list[Entry]]]:
    page: list[list[Entry]] = []
    for row in rows:
        if page and sum(map(_height, [*page, row])) > room:
            yield page
            page = []
        page.append(row)
    yield page


def _lines(entry: Entry) -> list[str]:
    *above, last = [line for part in entry.text.split("\n") for line in _wrapped(part, _LONGEST)]
    return [*above, f"{last} {entry.mark}".rstrip(), *filter(None, [entry.detail])]


def _wrapped(text: str, most: int) -> list[str]:
    width = most * len(text) // _width(text) if _width(text) > most else most
    return textwrap.wrap(text, max(width, 1)) or [""]


def _width(text: str) -> int:
    """In digits' widths. A character without a glyph becomes its code point."""
    return round(
        sum(9 if "U+" in _latex(each) else 1.6 if each.isupper() or each in "mw=+<>%&#@" else 1 for each in text)
    )


def _height(row: Sequence[Entry]) -> float:
    lines = max(len(_lines(entry)) for entry in row)
    return lines + 0.25 * (lines > 1)


def _row(entries: Sequence[Entry]) -> str:
    def word(entry: Entry, line: int) -> str:
        lines = _lines(Entry(entry.text, entry.detail))
        if line >= len(lines):
            return ""
        text = rf"\textbf{{{_latex(lines[line])}}}" if entry.bold else _latex(lines[line])
        mark = f"${entry.mark}$" if len(entry.mark) == 1 else _latex(entry.mark)
        return f"{text} {mark}".strip() if line == len(lines) - 1 - bool(entry.detail) else text

    count = int(_height(entries))
    lines = (" & ".join(word(entry, line) for entry in entries) for line in range(count))
    return "\n".join(rf"{line} \\" for line in lines) + "[2pt]" * (count > 1)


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
