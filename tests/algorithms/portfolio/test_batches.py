"""Several solvers fill one batch."""

import threading
from functools import partial

import numpy as np
import pytest

import ccpso
from benchmarks.portfolio.problems import make
from tests.algorithms.portfolio.support import as_sets, quadratic, solve
from tests.algorithms.watched import Watched


@pytest.mark.parametrize(("n", "batch_size"), [(20, 4), (40, 32), (100, 128)])
def test_batches_are_full_and_the_groups_are_still_solved(n, batch_size):
    blocks = make(f"blocks-exact:{n}", seed=100)
    watched, threads = Watched(blocks.function), threading.active_count()
    result = solve(watched, blocks.bounds, 400 * n, batch_size=batch_size)
    slots = sum(-(-len(batch) // batch_size) * batch_size for batch in watched.batches)
    assert result.nfev / slots > 0.9
    assert as_sets(result.groups) == as_sets(blocks.groups)
    assert result.fun < 1e-6
    assert sum(solver["evaluations"] for solver in result.optimizers.values()) == pytest.approx(1)
    assert threading.active_count() == threads


def test_a_search_in_batches_repeats_and_leaves_no_thread_after_an_error():
    first, second = (solve(quadratic(20), [(-5, 5)] * 20, 2000, batch_size=8) for _ in range(2))
    assert first.x.tobytes() == second.x.tobytes()

    def breaking(x):
        if len(watched.batches) > 100:
            raise KeyboardInterrupt
        return quadratic(20)(x)

    watched, threads = Watched(breaking), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        solve(watched, [(-5, 5)] * 20, 2000, batch_size=8)
    assert threading.active_count() == threads


def test_auto_takes_the_number_of_workers_and_a_checkpoint_keeps_it(tmp_path):
    def bowl(x):
        return float(np.square(x - 1).sum())

    run = partial(ccpso.minimize, bowl, [(-5, 5)] * 20, budget=200, rng=0)
    with_workers = run("auto", workers=2, checkpoint=tmp_path / "state")
    assert with_workers.fun == run("cc-portfolio", batch_size=2).fun != run("auto").fun
    assert run("auto", checkpoint=tmp_path / "state").fun == with_workers.fun
