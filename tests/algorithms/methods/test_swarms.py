"""The rules that make each swarm method the one its name says."""

import numpy as np
import pytest
from scipy import stats

from algorithms.evaluation.box import Box
from algorithms.methods.ccpso2 import ring_bests, sample
from algorithms.methods.cpso_h import inject
from algorithms.parts.swarm import Motion, Swarm
from algorithms.registry import ALGORITHMS
from ccpso import minimize
from tests.algorithms.batches import batches, rough, varied


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_ccpso_equals_the_papers_pseudocode_written_with_loops():
    n, m, size, cycles, rng = 7, 4, 3, 12, np.random.default_rng(0)
    x = -5 + 10 * rng.random((m, n))
    y, best = x.copy(), x[rough(x).argmin()].copy()
    v = (-5 + 10 * rng.random((m, n)) - x) / 2

    def b(group, particle):
        point = best.copy()
        point[group] = particle[group]
        return point

    for _ in range(cycles):
        order, draws = rng.permutation(n), rng.random((2, n, m))
        for group in (order[first : first + size] for first in range(0, n, size)):
            for i in range(m):
                if rough(b(group, x[i])) < rough(b(group, y[i])):
                    y[i, group] = x[i, group]
                if rough(b(group, y[i])) < rough(best):
                    best = b(group, y[i])
            for i in range(m):
                for d in group:
                    pulls = draws[0, d, i] * (y[i, d] - x[i, d]) + draws[1, d, i] * (best[d] - x[i, d])
                    v[i, d] = 0.7298 * (v[i, d] + 2.05 * pulls)
                    x[i, d] += v[i, d]
                    if abs(x[i, d]) > 5:
                        x[i, d], v[i, d] = np.clip(np.sign(x[i, d]) * 10 - x[i, d], -5, 5), -v[i, d]

    options = {"budget": m + cycles * 3 * 2 * m, "rng": 0, "swarm_size": m, "group_size": size}
    assert minimize(rough, [(-5, 5)] * n, "ccpso-rg", **options).x == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "parameters", "sizes"),
    [
        ("ccpso", {}, [20] + [40] * 4),
        ("ccpso", {"rescore_bests": False}, [20] * 5),
        ("ccpso-aw", {}, [20, 40, 40] + [20] * 10 + [40]),
        ("pso", {}, [20] * 5),
        ("cpso-h", {}, [20, 20, 40, 40, 20, 40, 40, 20]),
        ("ccpso2", {"group_sizes": 5}, [30] + [60] * 4),
        ("cso", {}, [100, 50, 50, 50]),
    ],
)
def test_evaluations_are_spent_in_the_documented_batches(method, parameters, sizes):
    assert [len(batch) for batch in batches(method, 10, sum(sizes), **parameters)] == sizes


def test_the_defaults_are_the_papers():
    for dimension, sizes in ((30, (5, 20)), (500, (100, 50)), (1000, (100, 50)), (3, (3, 20))):
        resolved = ALGORITHMS["ccpso-rg-aw"].resolve({}, dimension)
        assert (resolved["group_size"], resolved["swarm_size"], resolved["weight_iterations"]) == (*sizes, 10)


@pytest.mark.parametrize(("rule", "position", "velocity"), [("reflect", 0.7, -0.4), ("clip", 1.0, 0.4)])
def test_only_the_stray_coordinate_is_repaired(rule, position, velocity, rng):
    swarm = Swarm(Box.parse([(0, 1), (0, 2)]), np.array([[0.9, 0.9]]), np.zeros(1), rng)
    swarm.velocities[:] = 0.4
    swarm.fly_towards(np.array([0.9, 0.9]), Motion(rule, inertia=1.0), rng)
    assert swarm.positions[:, 0] == pytest.approx([position, 1.3])
    assert swarm.velocities[:, 0] == pytest.approx([velocity, 0.4])


def test_the_exchange_overwrites_one_position_in_the_first_half_and_spares_the_leader(rng):
    box, hit = Box.parse([(0, 1)] * 3), set()
    for _ in range(100):
        swarm = Swarm(box, box.sample(10, rng), np.zeros(10), rng)
        velocities = swarm.velocities.copy()
        inject(np.full(3, 7.0), swarm, np.array([0, 2]), np.abs(np.arange(10.0) - 2), rng)
        variables, particles = np.nonzero(swarm.positions == 7)
        assert (variables.tolist(), len(set(particles))) == ([0, 2], 1)
        assert (swarm.velocities == velocities).all() and (swarm.bests < 1).all()
        hit.add(particles[0])
    assert hit == {0, 1, 3, 4}


def test_cpso_h_exchanges_in_both_directions():
    seen = batches("cpso-h", 10, 220)
    before = np.concatenate(seen[:4])
    assert before[rough(before).argmin()].tolist() in seen[4][:10].tolist()
    whole = np.concatenate((seen[1], seen[4]))
    leader = whole[rough(whole).argmin()]
    assert leader[:5].tolist() in seen[5][:10, :5].tolist()
    assert leader[5:].tolist() in seen[6][:10, 5:].tolist()


def test_a_ring_best_is_the_best_of_three_neighbours_in_that_group():
    bests = np.tile(np.arange(5.0), (3, 1))
    local = ring_bests(bests, [np.array([2, 0]), np.array([1])], np.array([[0, 9, 8, 7, 6], [9, 8, 0, 7, 6]]))
    assert local.tolist() == [[0, 0, 3, 4, 0], [4, 2, 2, 2, 4], [0, 0, 3, 4, 0]]


def test_ccpso2_samples_cauchy_around_the_own_best_and_gaussian_around_the_local_one(rng):
    own, local = np.full((200, 30), 1.0), np.full((200, 30), 3.0)
    for p in (0.0, 0.3, 1.0):
        mixture = lambda x, p=p: p * stats.cauchy(1, 2).cdf(x) + (1 - p) * stats.norm(3, 2).cdf(x)  # noqa: E731
        assert stats.kstest(sample(own, local, p, rng).ravel(), mixture).pvalue > 0.01


def test_ccpso2_keeps_its_group_size_while_it_improves_and_draws_again_when_it_does_not():
    clock = iter(range(10**6))
    improving = lambda points: np.full(len(points), -next(clock))  # noqa: E731
    for function, count in ((improving, 1), (lambda points: np.zeros(len(points)), 3)):
        seen = batches("ccpso2", 20, 6030, function, group_sizes=[2, 5, 10])
        assert len({len(varied(batch)) for batch in seen[1:]}) == count


def test_in_cso_the_best_particle_never_moves_and_a_loser_first_moves_towards_its_winner():
    first, moved = batches("cso", 6, 3, swarm_size=2)
    winner, loser = first[np.argsort(rough(first))]
    share = (moved[0] - loser) / (winner - loser)
    assert ((share > 0) & (share < 1)).all()
