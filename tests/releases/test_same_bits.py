"""The published methods compute what the released commits do on this machine, bit for bit and under the same ids."""

import pytest

from tests.releases.history import FIRST, SECOND, WORKING_TREE, differences, probe, released


def changed_since(commit, *subject):
    return differences(probe(released(commit), *subject), probe(WORKING_TREE, *subject))


@pytest.mark.parametrize("commit", [FIRST, SECOND])
def test_the_published_methods_give_the_released_bits(commit):
    assert changed_since(commit, "other_methods") == {}


def test_a_worker_gives_the_ids_and_bits_of_the_second_release():
    """A file that is not pinned keeps them only in the folder that has its runs, which test_identity.py holds."""
    assert changed_since(SECOND, "worker") == {}


def test_pinned_families_sweeps_and_live_functions_keep_their_ids_and_bits():
    assert changed_since(SECOND, "later_kinds_of_run") == {}


def test_a_changed_or_missing_outcome_is_noticed():
    then = {"same": {"x": "1"}, "changed": {"x": "1", "fun": "2"}, "missing": {"x": "1"}}
    assert differences(then, {"same": {"x": "1"}, "changed": {"x": "1", "fun": "3"}}) == {
        "changed": ["fun"],
        "missing": ["x"],
    }
