"""The working tree computes what the released commits compute on this machine, bit for bit and under the same ids."""

import shutil

import pytest

from tests.releases.history import FIRST, SECOND, WORKING_TREE, differences, probe, released


def changed_since(commit, *subject):
    return differences(probe(released(commit), *subject), probe(WORKING_TREE, *subject))


def test_the_portfolio_gives_the_released_bits():
    assert changed_since(SECOND, "portfolio") == {}


@pytest.mark.parametrize("commit", [FIRST, SECOND])
def test_the_other_methods_give_the_released_bits(commit):
    assert changed_since(commit, "other_methods") == {}


def test_a_worker_gives_the_ids_and_bits_of_the_second_release():
    """A file that is not pinned keeps them only in the folder that has its runs, which test_identity.py holds."""
    assert changed_since(SECOND, "worker") == {}


def test_pinned_families_sweeps_and_live_functions_keep_their_ids_and_bits():
    assert changed_since(SECOND, "later_kinds_of_run") == {}


def test_changing_one_constant_of_the_portfolio_is_noticed(tmp_path):
    shutil.copytree(WORKING_TREE / "algorithms", tmp_path / "algorithms", ignore=shutil.ignore_patterns("__pycache__"))
    file = tmp_path / "algorithms/portfolio/settings.py"
    source = file.read_text()
    assert source.count("round_robin_share: float = 0.1\n") == 1
    file.write_text(source.replace("round_robin_share: float = 0.1\n", "round_robin_share: float = 0.11\n"))

    then = probe(released(SECOND), "portfolio", "blocks")
    assert differences(then, probe(WORKING_TREE, "portfolio", "blocks")) == {}
    assert "points" in differences(then, probe(tmp_path, "portfolio", "blocks"))["blocks"]
