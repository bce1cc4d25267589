"""The rows and the report of earlier format versions, as today's has them."""

import html
import math
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from algorithms import kernels
from experiments.text.anonymity import anonymous
from runner.storage.format.layout import VERSION_KEY

ARITHMETIC_OF_VERSION_1 = kernels.SINE if kernels.arithmetic == kernels.POLYNOMIAL else kernels.arithmetic
"""What the runs of version 1, which record no arithmetic, used on this kind of CPU."""
_IMPLIED = {"maximize": False, "feasible": True}
"""What a column holds for the runs of a version that lacks it. Any other such column is null."""
_VALUES = ("best_value", "value_at_best_x")
_FIRST_WITH_TODAYS_VALUES = 4
"""Files from this version on lack some columns, but need no value changed."""
_FAILURE_IN_REPORT = re.compile(r"<summary>([^<]*)</summary><pre>([^<]*)</pre>")


def columns_to_read(wanted: Sequence[str]) -> list[str]:
    """Return the columns from which `migrated` makes the wanted ones. An old file need not have them all."""
    more = ["best_value", *_IMPLIED] if set(wanted) & set(_VALUES) else []
    return list(dict.fromkeys([*wanted, *more]))


def migrated(old: pa.Table, wanted: pa.Schema) -> pa.Table:
    """Return an old file's rows under the wanted columns, whose metadata has the file's version."""
    columns = {name: pa.repeat(value, old.num_rows) for name, value in _IMPLIED.items()}
    columns |= {name: old[name] for name in old.column_names}
    if int(wanted.metadata[VERSION_KEY.encode()]) < _FIRST_WITH_TODAYS_VALUES:
        _correct_values(columns)
    return pa.table([columns.get(field.name, pa.nulls(old.num_rows, field.type)) for field in wanted], wanted)


def _correct_values(columns: dict[str, pa.Array]) -> None:
    """Move an infeasible run's value to `value_at_best_x`, and remove host names and absolute paths."""
    if "best_value" in columns:
        worst = pc.if_else(columns["maximize"], -math.inf, math.inf)
        columns["value_at_best_x"] = columns["best_value"]
        columns["best_value"] = pc.if_else(columns["feasible"], columns["best_value"], worst)
    if "worker" in columns:
        columns["worker"] = pc.replace_substring_regex(columns["worker"], "^.*:", "unknown:")
    for name in columns.keys() & {"error", "traceback"}:
        columns[name] = pa.array(map(anonymous, columns[name].to_pylist()), pa.string())


def migrated_report(page: str) -> str:
    """Return an old `report.html` without the host names and absolute paths in its failures."""

    def cleaned(failure: re.Match[str]) -> str:
        error, traceback = (html.escape(anonymous(html.unescape(text))) for text in failure.groups())
        return f"<summary>{error}</summary><pre>{traceback}</pre>"

    return _FAILURE_IN_REPORT.sub(cleaned, page)
