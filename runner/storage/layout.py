"""The stored format. Every later release must open what an earlier one wrote."""

import pyarrow as pa

from experiments.errors import InputError

FORMAT_VERSION = 1
VERSION_KEY = "ccpso_format_version"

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
    ("best_x", pa.list_(pa.field("element", pa.float64()))),
    ("trace_evaluations", pa.list_(pa.field("element", pa.int64()))),
    ("trace_best", pa.list_(pa.field("element", pa.float64()))),
]
_PROVENANCE = ("algorithm_source", "function_source", "ccpso_version", "numpy_version", "python_version", "cpu_model")
_METADATA = {VERSION_KEY: str(FORMAT_VERSION)}

SCHEMAS = {
    "runs": pa.schema([*_IDENTITY, *_RESULT, *((name, pa.string()) for name in (*_PROVENANCE, "worker"))], _METADATA),
    "failures": pa.schema([*_IDENTITY, ("error", pa.string()), ("traceback", pa.string())], _METADATA),
}


def check_version(version: int, place: str) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this ccpso reads up to version {FORMAT_VERSION}; upgrade ccpso"
        )
