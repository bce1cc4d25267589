"""The stored format. Every later release must open what an earlier one wrote.

runs/              Parquet files with a row for each current run
earlier/           the same for runs that the latest experiment has superseded
earlier/stale-*/   the same for runs whose function gave other values later, under the same code
failures/          Parquet files with a row for each failed attempt
outputs/           the files that runs wrote
experiment.json    the manifest: the latest experiment, resolved
history/           every experiment that was run into the folder
inputs/            the bundles of users' code and data that those needed
checkpoints/       the journals of unfinished long runs
discarded/         runs that `ccpso discard` set aside, with the columns of `runs`
damaged/           files that were found damaged
"""

import secrets

import pyarrow as pa

from experiments.errors import InputError

FORMAT_VERSION = 5
VERSION_KEY = "ccpso_format_version"

MANIFEST = "experiment.json"
CHECKPOINTS = "checkpoints"
RUNS = "runs"
EARLIER = "earlier"
STALE = "stale-"
DISCARDED = "discarded"
FAILURES = "failures"
OUTPUTS = "outputs"

_FLOATS = pa.list_(pa.field("element", pa.float64()))
_COUNTS = pa.list_(pa.field("element", pa.int64()))
_IDENTITY = [
    ("run_id", pa.string()),
    ("algorithm", pa.string()),
    ("function", pa.string()),
    ("dimension", pa.int64()),
    ("seed", pa.int64()),
    ("budget", pa.int64()),
    ("parameters", pa.string()),
    ("setting_id", pa.string()),
    ("finished_at", pa.timestamp("us", tz="UTC")),
]
_RESULT = [
    ("best_value", pa.float64()),
    ("evaluations", pa.int64()),
    ("seconds", pa.float64()),
    ("best_x", _FLOATS),
    ("trace_evaluations", _COUNTS),
    ("trace_best", _FLOATS),
]
_PROVENANCE = ("algorithm_source", "function_source", "ccpso_version", "numpy_version", "python_version", "cpu_model")
_VERSION_1 = {
    "runs": [*_IDENTITY, *_RESULT, *((name, pa.string()) for name in (*_PROVENANCE, "worker"))],
    "failures": [*_IDENTITY, ("error", pa.string()), ("traceback", pa.string())],
}
_ADDED_IN_2 = {
    "runs": [
        ("trace_hit_evaluations", _COUNTS),
        ("trace_hit_best", _FLOATS),
        ("optimal_value", pa.float64()),
        *((name, pa.string()) for name in ("function_parameters", "library_versions", "arithmetic", "inputs")),
    ],
    "failures": [("inputs", pa.string())],
}
_ADDED_IN_3 = {
    "runs": [
        ("nfailed", pa.int64()),
        ("maximize", pa.bool_()),
        ("constr_violation", pa.float64()),
        ("feasible", pa.bool_()),
    ],
    "failures": [],
}
_ADDED_IN_4 = {
    "runs": [
        ("value_at_best_x", pa.float64()),
        ("noise", pa.float64()),
        ("early_x", _FLOATS),
        ("value_at_early_x", pa.float64()),
        ("constraints_at_early_x", _FLOATS),
        ("problem_id", pa.string()),
        ("planned_runs", pa.int64()),
        ("study", pa.string()),
    ],
    "failures": [],
}
_ADDED_IN_5 = {
    "runs": [
        ("log_names", pa.list_(pa.field("element", pa.string()))),
        ("log_evaluations", pa.list_(pa.field("element", _COUNTS))),
        ("log_values", pa.list_(pa.field("element", _FLOATS))),
    ],
    "failures": [],
}
_ADDED = [_VERSION_1, _ADDED_IN_2, _ADDED_IN_3, _ADDED_IN_4, _ADDED_IN_5]

NULLABLE = {name for added in (_ADDED_IN_2, _ADDED_IN_4, _ADDED_IN_5) for name, _ in added["runs"]}
NULLABLE |= {"nfailed", "constr_violation"}
"""The columns that may hold nulls."""

SCHEMAS_BY_VERSION = {
    version: {
        dataset: pa.schema([column for added in _ADDED[:version] for column in added[dataset]])
        for dataset in _VERSION_1
    }
    for version in range(1, FORMAT_VERSION + 1)
}
SCHEMAS = {
    dataset: schema.with_metadata({VERSION_KEY: str(FORMAT_VERSION)})
    for dataset, schema in SCHEMAS_BY_VERSION[FORMAT_VERSION].items()
}
"""Each dataset's columns, as this release writes them."""


def schema_name(dataset: str) -> str:
    """Return the key of `SCHEMAS` whose columns a dataset has."""
    return RUNS if dataset.partition("/")[0] in (EARLIER, DISCARDED) else dataset


def damaged_name(name: str) -> str:
    """Return a new name under which to keep the damaged file `name`."""
    return f"damaged/{name.replace('/', '-')}.{secrets.token_hex(4)}"


def check_version(version: int, place: str) -> None:
    """Refuse the file at `place` if its format is newer than this release's."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this ccpso reads up to version {FORMAT_VERSION}; upgrade ccpso"
        )
