"""The stored format. Every later release must open what an earlier one wrote."""

import pyarrow as pa

from experiments.errors import InputError

FORMAT_VERSION = 2
VERSION_KEY = "ccpso_format_version"

_FLOATS, _COUNTS = pa.list_(pa.field("element", pa.float64())), pa.list_(pa.field("element", pa.int64()))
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
OPTIONAL = {name for columns in _ADDED_IN_2.values() for name, _ in columns}
"""The columns that may hold nulls, as they do for every run of version 1."""

SCHEMAS_BY_VERSION = {
    1: {dataset: pa.schema(columns) for dataset, columns in _VERSION_1.items()},
    2: {dataset: pa.schema(columns + _ADDED_IN_2[dataset]) for dataset, columns in _VERSION_1.items()},
}
SCHEMAS = {
    dataset: schema.with_metadata({VERSION_KEY: str(FORMAT_VERSION)})
    for dataset, schema in SCHEMAS_BY_VERSION[FORMAT_VERSION].items()
}
DISCARDED = "discarded"
"""Runs that were set aside. They have the columns of `runs`."""


def kind_of(dataset: str) -> str:
    return "runs" if dataset == DISCARDED else dataset


def check_version(version: int, place: str) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this ccpso reads up to version {FORMAT_VERSION}; upgrade ccpso"
        )
