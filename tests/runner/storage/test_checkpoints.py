"""A long run's checkpoint gives back every sound evaluation, and damage to it is named and kept."""

import os

import numpy as np
import pytest

from algorithms.checkpoints.log import Log
from algorithms.checkpoints.records import EntryWriter
from runner.outcome import Progress, ProgressUpdate
from runner.storage.checkpoints import CheckpointStore
from runner.storage.folders.local import LocalFolder

RUN = "0123456789abcdef0123"
ALL = list(range(30))


def send(checkpoints, numbers=ALL, why_set_aside=""):
    """Store evaluations as a worker would send them, ten to a segment. An evaluation takes a second."""
    writer = EntryWriter()
    for first in range(0, len(numbers), 10):
        some = numbers[first : first + 10]
        log = b"".join(writer.record(number, np.full(3, number / 7), float(number)) for number in some)
        progress = Progress(some[-1] + 1, 99, 1.0, some[-1] + 1.0)
        checkpoints.add(ProgressUpdate(RUN, progress, log, "" if first else why_set_aside))
    checkpoints.flush()


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr("runner.storage.checkpoints._SEGMENT_BYTES", 100)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # Hundreds of files are written.
    send(CheckpointStore(LocalFolder(tmp_path), pytest.fail))
    return tmp_path


def segments(out):
    return sorted(out.glob("checkpoints/*"))


def resume(out):
    """Return the numbers of the evaluations that a new driver finds, and what it says."""
    said = []
    entries = Log(CheckpointStore(LocalFolder(out), said.append).resume_state(RUN).log).in_order()
    assert all(entry.outcome == entry.number and (entry.x == entry.number / 7).all() for entry in entries)
    return [entry.number for entry in entries], "".join(said)


def flip(file, place, bit=0):
    content = bytearray(file.read_bytes())
    content[place] ^= 1 << bit
    file.write_bytes(content)
    return bytes(content)


def test_a_sound_checkpoint_comes_back_whole_without_a_word(out):
    assert len(segments(out)) == 3 and resume(out) == (ALL, "")
    assert CheckpointStore(LocalFolder(out), pytest.fail).resume_state(RUN).seconds == 30


def test_a_flipped_bit_anywhere_is_named_and_kept_and_costs_at_most_one_evaluation(out):
    second = segments(out)[1]
    original = second.read_bytes()
    for place in range(0, len(original), 3):
        damaged = flip(second, place, bit=place % 8)
        numbers, said = resume(out)
        assert len(numbers) >= 29 and f"{second.name} is damaged" in said, place
        assert resume(out) == (numbers, "")
        (kept,) = out.glob("damaged/*")
        assert kept.read_bytes() == damaged
        kept.unlink()
        second.write_bytes(original)


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda file: file.unlink(), range(10, 20)),
        (lambda file: file.write_bytes(b""), range(10, 20)),
        (lambda file: file.write_bytes(bytes(file.stat().st_size)), range(10, 20)),
        (lambda file: file.write_bytes(file.read_bytes()[:-120]), [19]),
    ],
    ids=["missing", "empty", "zeros", "cut short"],
)
def test_a_lost_segment_costs_only_its_own_evaluations(out, damage, lost):
    damage(segments(out)[1])
    assert resume(out)[0] == [number for number in ALL if number not in lost]
    send(CheckpointStore(LocalFolder(out), pytest.fail), list(lost))
    assert resume(out) == (ALL, "")


def test_a_segment_that_cannot_be_read_just_now_is_named_and_stays_where_it_is(out, monkeypatch):
    before, read = segments(out), LocalFolder.read

    def failing(folder, name):
        if name.endswith(before[1].name):
            raise OSError(5, "Input/output error")
        return read(folder, name)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFolder, "read", failing)
        numbers, said = resume(out)
    assert len(numbers) == 20 and "Input/output error" in said
    assert resume(out) == (ALL, "")


def test_showing_progress_names_a_damaged_segment_and_moves_nothing(out):
    before, said = segments(out), []
    flip(before[2], -1)
    assert CheckpointStore(LocalFolder(out), said.append).latest(RUN).evaluations == 20
    assert "is damaged" in said[0] and segments(out) == before


def test_a_log_that_a_run_could_not_replay_is_set_aside(out):
    before, said = {file.read_bytes() for file in segments(out)}, []
    send(checkpoints := CheckpointStore(LocalFolder(out), said.append), ALL[:5], "has begun again")
    assert len(said) == 1 and f"Run {RUN} has begun again" in said[0] and resume(out) == (ALL[:5], "")
    checkpoints.drop([RUN])
    checkpoints.flush()
    assert not segments(out) and {file.read_bytes() for file in out.glob("discarded/.*")} == before


def test_a_segment_and_every_new_folder_above_it_are_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    out = tmp_path / "results" / "study"
    send(CheckpointStore(LocalFolder(out), pytest.fail), ALL[:10])
    (segment,) = segments(out)
    assert {path.stat().st_ino for path in (segment, segment.parent, out, out.parent, tmp_path)} <= set(synced)
    assert synced[-2:] == [segment.stat().st_ino, segment.parent.stat().st_ino]
