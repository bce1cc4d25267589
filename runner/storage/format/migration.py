"""The rows and the report of format versions 1 to 3, as version 4 has them."""

import html
import math
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from algorithms import kernels
from experiments.text.anonymity import anonymous

ARITHMETIC_OF_VERSION_1 = kernels.SINE if kernels.arithmetic == kernels.POLYNOMIAL else kernels.arithmetic
"""What the runs of version 1, which record no arithmetic, used on this kind of CPU."""
_IMPLIED = {"maximize": False, "feasible": True}
"""What a column holds for the runs of a version that lacks it. Any other such column is null."""
_VALUES = ("best_value", "value_at_best_x")
_FAILURE_IN_REPORT = re.compile(r"<summary>([^<]*)</summary><pre>([^<]*)</pre>")


def columns_to_read(wanted: Sequence[str]) -> list[str]:
    """Return the columns from which `migrated` makes the wanted ones. An old file need not have them all."""
    more = ["best_value", *_IMPLIED] if set(wanted) & set(_VALUES) else []
    return list(dict.fromkeys([*wanted, *more]))


def migrated(old: pa.Table, wanted: pa.Schema) -> pa.Table:
    """Return an old file's rows under the wanted columns.

    An infeasible run's value moves to `value_at_best_x`, and host names and absolute paths are removed.
    """
    columns = {name: pa.repeat(value, old.num_rows) for name, value in _IMPLIED.items()}
    columns |= {name: old[name] for name in old.column_names}
    if "best_value" in columns:
        worst = pc.if_else(columns["maximize"], -math.inf, math.inf)
        columns["value_at_best_x"] = columns["best_value"]
        columns["best_value"] = pc.if_else(columns["feasible"], columns["best_value"], worst)
    if "worker" in columns:
        columns["worker"] = pc.replace_substring_regex(columns["worker"], "^.*:", "unknown:")
    for name in columns.keys() & {"error", "traceback"}:
        columns[name] = pa.array(map(anonymous, columns[name].to_pylist()), pa.string())
    return pa.table([columns.get(field.name, pa.nulls(old.num_rows, field.type)) for field in wanted], wanted)


def migrated_report(page: str) -> str:
    """Return an old `report.html` without the host names and absolute paths in its failures."""

    def cleaned(failure: re.Match[str]) -> str:
        error, traceback = (html.escape(anonymous(html.unescape(text))) for text in failure.groups())
        return f"<summary>{error}</summary><pre>{traceback}</pre>"

    return _FAILURE_IN_REPORT.sub(cleaned, page)
