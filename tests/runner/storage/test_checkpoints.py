"""A long run's checkpoint gives back every sound evaluation, and damage to it is named and kept."""

import json
import os

import pytest

from algorithms.evaluation.journal import RECORD_BYTES
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution import progress_reporter
from runner.execution.worker import execute
from runner.outcome import ProgressUpdate
from runner.storage.checkpoints import CheckpointStore
from runner.storage.folders.local import LocalFolder
from tests.support import write

RUN = "0123456789abcdef0123"
SEGMENT = 10 * RECORD_BYTES


@pytest.fixture(scope="module")
def journals(tmp_path_factory):
    """The journals of two real runs, of 30 evaluations each."""
    grid = 'algorithms = "pso"\nfunctions = "f"\ndimensions = 3\nbudget = 30\n'
    grid += 'function.f = { use = "bowl.py:cost", bounds = [-1, 2] }'
    file = write(tmp_path_factory.mktemp("study"), mine_toml=grid, bowl_py="def cost(x): return x @ x")
    experiment, bundles = load_experiment(file)

    def journal(seed):
        updates = []
        execute(Job(experiment.cells[0].setting, seed), bundles, post=lambda update: not updates.append(update))
        return b"".join(update.log for update in updates)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress_reporter, "SECONDS", 0)
        return journal(0), journal(1)


def send(checkpoints, journal, start=0):
    """Store a journal as a worker would send it, in three segments. An evaluation takes a second."""
    for offset in range(start, len(journal), SEGMENT):
        evaluations = min(offset + SEGMENT, len(journal)) // RECORD_BYTES
        records = journal[offset : offset + SEGMENT]
        checkpoints.add(ProgressUpdate(RUN, evaluations, 99, 1.0, float(evaluations), offset, records))
    checkpoints.flush()


@pytest.fixture
def out(tmp_path, journals, monkeypatch):
    monkeypatch.setattr("runner.storage.checkpoints._SEGMENT_BYTES", SEGMENT)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # Hundreds of files are written.
    send(CheckpointStore(LocalFolder(tmp_path), pytest.fail), journals[0])
    return tmp_path


def segments(out):
    return sorted(out.glob("checkpoints/*"))


def resume(out):
    """Return the journal that a new driver finds, and what it says."""
    said = []
    state = CheckpointStore(LocalFolder(out), said.append).resume_state(RUN)
    return (state.log if state else b""), "".join(said)


def flip(file, place, bit=0):
    content = bytearray(file.read_bytes())
    content[place] ^= 1 << bit
    file.write_bytes(content)
    return bytes(content)


def test_a_sound_checkpoint_comes_back_whole_without_a_word(out, journals):
    assert len(segments(out)) == 3 and resume(out) == (journals[0], "")


def test_a_flipped_bit_is_named_the_files_are_kept_and_the_evaluations_before_it_survive(out, journals):
    _, second, third = segments(out)
    kept = {flip(second, -SEGMENT + 4 * RECORD_BYTES), third.read_bytes()}
    said = []
    checkpoints = CheckpointStore(LocalFolder(out), said.append)
    state = checkpoints.resume_state(RUN)
    assert (state.log, state.seconds) == (journals[0][: 14 * RECORD_BYTES], 14.0)
    assert f"{second.name} is damaged" in said[0] and "goes on after evaluation 14" in said[0]
    assert resume(out) == (state.log, "")  # A driver that is killed now has lost nothing more.

    send(checkpoints, journals[0], start=len(state.log))
    assert resume(out) == (journals[0], "")
    checkpoints.drop([RUN])
    checkpoints.flush()
    assert not segments(out) and {file.read_bytes() for file in out.glob("damaged/*")} == kept


def test_no_flipped_bit_anywhere_goes_unnoticed_or_changes_a_value(out, journals):
    originals = {file: file.read_bytes() for file in segments(out)}
    second = list(originals)[1]
    for place in range(len(originals[second])):
        damaged = flip(second, place, bit=place % 8)
        log, said = resume(out)
        assert journals[0].startswith(log) and len(log) >= SEGMENT and second.name in said, place
        assert damaged in [file.read_bytes() for file in out.glob("damaged/*")]
        for file in out.glob("*/*"):
            file.unlink()
        for file, content in originals.items():
            file.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "evaluations"),
    [
        (lambda file: file.unlink(), 10),
        (lambda file: file.write_bytes(b""), 10),
        (lambda file: file.write_bytes(bytes(file.stat().st_size)), 10),
        (lambda file: file.write_bytes(file.read_bytes()[:-20]), 18),
    ],
    ids=["missing", "empty", "zeros", "cut short"],
)
def test_a_lost_segment_is_named_and_the_later_ones_are_kept(out, journals, damage, evaluations):
    _, second, third = segments(out)
    later = third.read_bytes()
    damage(second)
    log, said = resume(out)
    assert log == journals[0][: evaluations * RECORD_BYTES] and f"after evaluation {evaluations}." in said
    assert later in [file.read_bytes() for file in out.glob("damaged/*")]


def test_a_flipped_bit_is_noticed_in_the_segments_of_a_release_that_wrote_no_checksums(out, journals):
    for file in segments(out):
        line, _, records = file.read_bytes().partition(b"\n")
        header = {key: value for key, value in json.loads(line).items() if "crc32" not in key}
        file.write_bytes(json.dumps(header).encode() + b"\n" + records)
    assert resume(out) == (journals[0], "")
    flip(segments(out)[0], -SEGMENT)
    log, said = resume(out)
    assert log == b"" and "is damaged" in said and "begins again" in said and len(list(out.glob("damaged/*"))) == 3


def test_a_segment_that_cannot_be_read_just_now_is_named_and_stays_where_it_is(out, journals, monkeypatch):
    before, read = segments(out), LocalFolder.read

    def failing(folder, name):
        if name.endswith(before[1].name):
            raise OSError(5, "Input/output error")
        return read(folder, name)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFolder, "read", failing)
        log, said = resume(out)
    assert log == journals[0][:SEGMENT] and "Input/output error" in said
    assert resume(out) == (journals[0], "")


def test_showing_progress_names_a_damaged_segment_and_moves_nothing(out):
    before, said = segments(out), []
    flip(before[2], -1)
    assert CheckpointStore(LocalFolder(out), said.append).latest(RUN).evaluations == 20
    assert "is damaged" in said[0] and segments(out) == before


def test_a_run_that_cannot_replay_its_checkpoint_says_that_it_has_begun_again(out, journals):
    said = []
    checkpoints = CheckpointStore(LocalFolder(out), said.append)
    checkpoints.resume_state(RUN)
    send(checkpoints, journals[1])
    assert len(said) == 1 and "has begun again" in said[0] and "30 evaluations" in said[0]
    assert resume(out) == (journals[1], "")


def test_a_segment_and_every_new_folder_above_it_are_synced(tmp_path, journals, monkeypatch):
    synced = []
    monkeypatch.setattr("runner.storage.folders.local._sync", lambda file: synced.append(os.fstat(file).st_ino))
    out = tmp_path / "results" / "study"
    send(CheckpointStore(LocalFolder(out), pytest.fail), journals[0][:SEGMENT])
    (segment,) = segments(out)
    assert {path.stat().st_ino for path in (segment, segment.parent, out, out.parent, tmp_path)} <= set(synced)
    assert synced[-2:] == [segment.stat().st_ino, segment.parent.stat().st_ino]
