"""Reading the logs of long runs that results versions 2 and 3 left, for a worker to convert.

A segment `RUN_ID-OFFSET-DRIVER.log` is a line of JSON, followed by the log's bytes from OFFSET on. Each record of such
a log checks itself and its place, so damage is found by the conversion.
"""

import json

from runner.outcome import Progress, ResumeState


def resume_state(segments: dict[str, bytes]) -> ResumeState:
    """Join the contents of a run's segments, given by name, up to the first gap. They may overlap."""
    log = bytearray()
    seconds = 0.0
    for name, content in sorted(segments.items()):
        offset = int(name.rpartition("/")[2].split("-")[1])
        records = content.partition(b"\n")[2]
        if offset <= len(log) < offset + len(records):
            log[offset:] = records
            seconds = max(seconds, (progress(content) or Progress()).seconds)
    return ResumeState(seconds=seconds, old_log=bytes(log))


def progress(content: bytes) -> Progress | None:
    """Return how far the run had got by a segment, or None if its first line is damaged."""
    try:
        header = json.loads(content.partition(b"\n")[0])
        return Progress(
            int(header["evaluations"]), int(header["budget"]), float(header["best"]), float(header["seconds"])
        )
    except (ValueError, TypeError, KeyError):
        return None
