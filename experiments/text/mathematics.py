"""Mathematics between dollar signs, in a name that the user gives for display.

A display name passes through tables, sentences and legends as plain text. So `with_formulas` moves the characters of
each formula into a private range of Unicode, which no label can hold and which nothing escapes or takes apart. Each
writer then calls `written`, with what it does to a formula and what it does to all other text.

A formula is parsed, and only what the parser knows is written out. No other command can reach LaTeX.
"""

import re
import textwrap
import unicodedata
from collections.abc import Callable
from html import escape
from typing import NamedTuple

_PRIVATE = 0xF0000
_HIDDEN = "[\U000f0020-\U000f007e]"
_HIDDEN_DOLLAR = chr(_PRIVATE + ord("$"))
_FORMULA = re.compile(f"({_HIDDEN_DOLLAR}{_HIDDEN}+?{_HIDDEN_DOLLAR})")
_START, _FILLER = chr(_PRIVATE), chr(_PRIVATE + 1)
"""While a text is wrapped, these stand for a formula's first character and for its others."""

_SMALL_GREEK = "αβγδζηθικμνξπρστυχψω"
_CAPITAL_GREEK = "ΓΔΘΞΠΣΥΦΨΩ"
_LETTERS = {
    **{unicodedata.name(letter).split()[-1].lower(): letter for letter in _SMALL_GREEK},
    **{unicodedata.name(letter).split()[-1].title(): letter for letter in _CAPITAL_GREEK},
    "lambda": "λ",
    "Lambda": "Λ",
    "epsilon": "ϵ",
    "varepsilon": "ε",
    "phi": "ϕ",
    "varphi": "φ",
    "ell": "ℓ",
}
_SIGNS = {
    "times": "×",
    "cdot": "·",
    "pm": "±",
    "infty": "∞",
    "leq": "≤",
    "geq": "≥",
    "neq": "≠",
    "approx": "≈",
    "sim": "∼",
    "to": "→",
    "in": "∈",
    "star": "⋆",
    "ast": "∗",
    "dagger": "†",
    "circ": "∘",
    "prime": "′",
    "nabla": "∇",
    "partial": "∂",
    "sum": "∑",
    "ldots": "…",
    ",": " ",
    ";": " ",
    " ": " ",
    "_": "_",
    "%": "%",
    "{": "{",
    "}": "}",
    "log": "log",
    "ln": "ln",
    "exp": "exp",
    "min": "min",
    "max": "max",
}
_SYMBOLS = _LETTERS | _SIGNS
"""By a command's name, what it looks like. LaTeX without any package and Matplotlib both know each of these."""
_SYNONYMS = {"le": "leq", "ge": "geq", "ne": "neq", "rightarrow": "to", "dots": "ldots", "text": "mathrm"}
_SYNONYMS |= {"textrm": "mathrm", "operatorname": "mathrm"}
_COMMAND_OF = {look: name for name, look in _SYMBOLS.items() if not look.isascii()}
_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304", "dot": "\u0307", "vec": "\u20d7"}
_FONTS = {
    "mathrm": "font-style:normal",
    "mathit": "font-style:italic",
    "mathbf": "font-style:normal;font-weight:bold",
    "mathsf": "font-style:normal;font-family:sans-serif",
    "mathtt": "font-style:normal;font-family:monospace",
    "mathcal": "font-family:cursive",
}
"""Each with its style in HTML."""
_ARGUMENT_COUNTS = dict.fromkeys([*_ACCENTS, *_FONTS, "sqrt"], 1) | {"frac": 2}
_PLAIN_CHARACTER = re.compile(r"[A-Za-z0-9+\-=<>()\[\],./|*!:;']")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.")
_WORDS = re.compile(r"\\text(?:rm)?\{[^{}]*\}")
"""Spaces count only in these."""
_MOST_DEPTH = 4
"""Matplotlib's parser recurses deeply for each level of braces."""


class _Node(NamedTuple):
    """A character, a command such as `\\hat`, a script `^` or `_`, or with an empty `token` a group in braces."""

    token: str
    arguments: tuple[list["_Node"], ...] = ()


def with_formulas(name: str) -> str:
    """Return a display name with its formulas set apart, or raise a ValueError for one that cannot be shown.

    As in Matplotlib, `\\$` is a dollar sign, and a name with an odd number of the others is all text.
    """
    parts = re.split(r"(?<!\\)\$", name)
    if len(parts) % 2 == 0:
        parts = [name]
    try:
        parts[1::2] = [_hidden(f"${_as_tex(_parsed(source))}$") for source in parts[1::2]]
    except ValueError as error:
        raise ValueError(f'"{name}": {error}. For a dollar sign itself, write \\$') from None
    parts[::2] = [text.replace("\\$", "$") for text in parts[::2]]
    return "".join(parts)


def written(text: str, formula: Callable[[str], str], other: Callable[[str], str] = str) -> str:
    """Return the text with `formula` applied to each formula's TeX, without its dollars, and `other` to the rest."""
    parts = _FORMULA.split(text)
    parts[::2] = map(other, parts[::2])
    parts[1::2] = [formula(_as_tex(_parsed(_revealed(part)[1:-1]))) for part in parts[1::2]]
    return "".join(parts)


def in_dollars(tex: str) -> str:
    """Return a formula as LaTeX, Matplotlib and Markdown take it."""
    return f"${tex}$"


def plain(text: str) -> str:
    """Return the text for a terminal, with a formula such as `$\\alpha_{10}$` as α_10."""
    return written(text, lambda tex: _as_plain(_parsed(tex)))


def as_html(text: str) -> str:
    """Return the text as HTML."""
    return written(text, lambda tex: f'<span style="font-family:serif">{_as_html(_parsed(tex))}</span>', escape)


def wrapped(text: str, width: int, *, break_on_hyphens: bool = True) -> list[str]:
    """Return the lines of `textwrap.wrap`, in which each formula stays whole and counts as wide as it prints."""
    formulas = iter(_FORMULA.findall(text))
    in_place = _FORMULA.sub(lambda formula: _START.ljust(len(plain(formula[0])), _FILLER), text)
    lines = (line.replace(_FILLER, "") for line in textwrap.wrap(in_place, width, break_on_hyphens=break_on_hyphens))
    return [re.sub(_START, lambda _: next(formulas), line) for line in lines if line]


def _hidden(text: str) -> str:
    return "".join(chr(_PRIVATE + ord(character)) for character in text)


def _revealed(text: str) -> str:
    return "".join(chr(ord(character) - _PRIVATE) for character in text)


def _parsed(source: str) -> list[_Node]:
    source = _WORDS.sub(lambda words: re.sub(r"(?<!\\) ", r"\\ ", words[0]), source)
    tokens = [token for token in reversed(_TOKEN.findall(source)) if token != " "]
    nodes = _sequence(tokens, 0)
    if tokens:
        raise ValueError("a } has no {")
    if not nodes:
        raise ValueError("there is no formula between two dollar signs")
    return nodes


def _sequence(tokens: list[str], depth: int) -> list[_Node]:
    """Take nodes from the end of `tokens`, up to a closing brace."""
    nodes: list[_Node] = []
    scripts = ""
    while tokens and tokens[-1] != "}":
        if tokens[-1] in ("^", "_"):
            sign = tokens.pop()
            if sign in scripts:
                raise ValueError(f"one symbol has two {sign}; group them with braces")
            scripts += sign
            nodes.append(_Node(sign, (_argument(tokens, sign, depth),)))
        elif tokens[-1] == "'":  # TeX takes a row of primes for one superscript.
            if "^" in scripts and nodes[-1].token != "'":
                raise ValueError("one symbol has a prime and a ^; write ^{\\prime ...}")
            scripts += "^"
            nodes.append(_Node(tokens.pop()))
        else:
            scripts = ""
            nodes.append(_atom(tokens, depth))
    return nodes


def _argument(tokens: list[str], of: str, depth: int) -> list[_Node]:
    node = (
        _atom(tokens, depth + (tokens[-1] != "{")) if tokens and tokens[-1] not in ("}", "^", "_", "[", "'") else None
    )
    if node is None:
        raise ValueError(f"{of} lacks its argument")
    return [node] if node.token else node.arguments[0]


def _atom(tokens: list[str], depth: int) -> _Node:
    token = tokens.pop()
    if depth > _MOST_DEPTH:
        raise ValueError(f"a formula has at most {_MOST_DEPTH} levels of braces")
    if token == "{":
        group = _sequence(tokens, depth + 1)
        if not tokens or not group:
            raise ValueError("two braces are empty" if tokens else "a { has no }")
        tokens.pop()
        return _Node("", (group,))
    if _PLAIN_CHARACTER.fullmatch(token):
        return _Node(token)
    name = _SYNONYMS.get(token[1:], token[1:]) if token.startswith("\\") else _COMMAND_OF.get(token, "")
    if name not in _SYMBOLS and name not in _ARGUMENT_COUNTS:
        raise ValueError(
            f"a formula cannot have {token}. It takes letters, Greek ones too, digits, common signs, ^, _, \\frac, "
            "\\sqrt, accents such as \\hat, and fonts such as \\mathrm"
        )
    return _Node(f"\\{name}", tuple(_argument(tokens, token, depth) for _ in range(_ARGUMENT_COUNTS.get(name, 0))))


def _as_tex(nodes: list[_Node]) -> str:
    tex = ""
    for node in nodes:
        needs_a_space = node.token.isalpha() and re.search(r"\\[A-Za-z]+$", tex)
        tex += " " * bool(needs_a_space) + node.token
        is_simple_script = node.token in ("^", "_") and re.fullmatch("[A-Za-z0-9]", _as_tex(node.arguments[0]))
        tex += "".join(_as_tex(each) if is_simple_script else f"{{{_as_tex(each)}}}" for each in node.arguments)
    return tex


def _look(symbol: _Node) -> str:
    return _SYMBOLS[symbol.token[1:]] if symbol.token.startswith("\\") else symbol.token


def _as_plain(nodes: list[_Node]) -> str:
    text = ""
    for node in nodes:
        name, arguments = node.token.removeprefix("\\"), [_as_plain(each) for each in node.arguments]
        units = [each if each.isalnum() or len(each) == 1 else f"({each})" for each in arguments]
        if not arguments:
            text += _look(node)
        elif name in ("^", "_", "sqrt"):
            text += name.replace("sqrt", "√") + units[0]
        else:
            text += "/".join(units) if name == "frac" else arguments[0] + _ACCENTS.get(name, "")
    return text


def _as_html(nodes: list[_Node], *, slants_letters: bool = True) -> str:
    html = ""
    for node in nodes:
        name = node.token.removeprefix("\\")
        slants = slants_letters and name not in _FONTS
        arguments = [_as_html(each, slants_letters=slants) for each in node.arguments]
        units = [text if len(each) == 1 else f"({text})" for text, each in zip(arguments, node.arguments, strict=True)]
        if not arguments:
            look = escape(_look(node)).replace("-", "\N{MINUS SIGN}" if slants else "-")
            html += f"<i>{look}</i>" if slants and len(look) == 1 and look.isalpha() else look
        elif name in ("^", "_"):
            tag = "sup" if name == "^" else "sub"
            html += f"<{tag}>{arguments[0]}</{tag}>"
        elif name in _FONTS:
            html += f'<span style="{_FONTS[name]}">{arguments[0]}</span>'
        elif name in _ACCENTS:
            html += re.sub(r"(?=(?:</\w+>)*$)", _ACCENTS[name], arguments[0], count=1)  # Inside its letter's tags.
        else:
            html += {"frac": "/".join(units), "sqrt": f"√{units[0]}"}.get(name, arguments[0])
    return html
