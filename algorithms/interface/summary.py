"""A result that prints as a short summary. This module imports SciPy, so it is imported only when a result is made."""

import math
import textwrap

from scipy.optimize import OptimizeResult

_MOST_ROWS = 20
"""With more variables, only the first and the last few are shown."""
_ROWS_AT_EACH_END = 3
_WIDTH = 100


class Result(OptimizeResult):  # type: ignore[misc]
    """SciPy's `OptimizeResult`. `dict(result)` shows all its fields."""

    def __repr__(self) -> str:
        if not {"x", "fun", "nfev", "message"} <= self.keys():
            return str(super().__repr__())
        facts = ("success", "converged", "fun", "nfev", "nfailed", "constr_violation", "noise", "method")
        shown = [key for key in facts if key in self and (self[key] or key in facts[:4])]
        lines = textwrap.wrap(self["message"], _WIDTH)
        lines += [f"{key}: {self[key]:.8g}" if isinstance(self[key], float) else f"{key}: {self[key]}" for key in shown]
        return "\n".join([*lines, "", *self._table()])

    __str__ = __repr__

    def _repr_pretty_(self, printer: object, _: bool) -> None:
        """IPython would otherwise show it as a dict."""
        printer.text(repr(self))  # type: ignore[attr-defined]

    def _table(self) -> list[str]:
        x, errors = self["x"], self.get("stderr")
        n = len(x)
        names = self.get("names") or [f"x[{i}]" for i in range(n)]
        is_whole = n <= _MOST_ROWS
        numbers = range(n) if is_whole else [*range(_ROWS_AT_EACH_END), *range(n - _ROWS_AT_EACH_END, n)]
        rows = [["variable", "value", *(["stderr"] if errors is not None else [])]]
        for i in numbers:
            error = [] if errors is None else [_error_text(errors[i])]
            rows.append([names[i], _value_text(x[i], math.nan if errors is None else errors[i]), *error])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        if not is_whole:
            lines.insert(1 + _ROWS_AT_EACH_END, f"... {n - 2 * _ROWS_AT_EACH_END:,} more")
        return lines


def _value_text(value: float, error: float) -> str:
    """Return the value down to the second digit of its error, or else with twelve digits."""
    if not (0 < error < math.inf and value):
        return f"{value:.12g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 15)}g}".rstrip(".")


def _error_text(error: float) -> str:
    return "undetermined" if error == math.inf else "none" if math.isnan(error) else f"{error:#.2g}".rstrip(".")
