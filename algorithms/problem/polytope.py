"""Moving points inside the linear constraints that have `keep_feasible`, before the function sees them."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.constraints import Constraints
from algorithms.problem.space import Space

_NEARBY_SCALES = 10.0
"""Where bounds are open, an interior point is first looked for within this many scales of the starting point."""
_THINNEST = 1e-12
"""The radius, in scales, of the smallest ball that counts as an interior."""
_SAFETY = 1e-12
"""The share by which a moved point stays short of the boundary, so that rounding does not put it outside."""
_ROUNDING = 1e-13


class Polytope:
    """The points that satisfy those constraints and the bounds. Variables that none of them mentions never move."""

    def __init__(self, constraints: Constraints, space: Space) -> None:
        from scipy import sparse

        (self._a, self._b), (self._a_eq, self._b_eq) = constraints.linear_systems(space.dimension, only_kept=True)
        is_mentioned = abs(sparse.vstack((self._a, self._a_eq))).sum(axis=0) > 0
        self._moves = is_mentioned & (space.lower < space.upper)
        if (self._moves & space.is_integer).any():
            raise ValueError("constraints: keep_feasible cannot be promised for a constraint on an integer variable")
        self._lower, self._upper = space.decode(np.array([space.box_lower, space.box_upper]))
        self._scales = np.where(self._moves, space.scales, 0.0)
        # HiGHS drops small coefficients and refuses large ones, and a pseudoinverse drops small rows.
        sizes = abs(self._a_eq.multiply(self._scales)).toarray().max(axis=1, initial=0.0)
        self._equality_units = np.where(sizes > 0, sizes, 1.0)
        self._centre, self._radius = self._interior_point(space)
        self._row_lengths = np.sqrt(self._a.power(2) @ self._scales**2)
        normalised = self._a_eq.toarray() * self._scales / self._equality_units[:, None]
        self._projector = self._scales[:, None] * np.linalg.pinv(normalised) / self._equality_units

    def moved_inside(self, x: Floats) -> Floats:
        """Return the rows, each as it is if it is inside.

        Any other is projected onto the equalities, and then drawn towards an interior point until it is inside.
        """
        return np.array([self._point_inside(point) for point in x])

    def with_clearance(self, x: Floats, lengths: Floats) -> Floats:
        """Return a point near `x`, which is inside, from which a step of any one variable by its length stays inside.

        That is `x` itself if it has the room. A step still gets projected onto the equalities.
        """
        radius = (lengths[self._moves] / self._scales[self._moves]).max(initial=0.0)
        has_room = (self._a @ x + radius * self._row_lengths <= self._b).all()
        if len(self._b_eq):  # The projection moves other variables too, and perhaps across their bounds.
            has_room &= (np.minimum(x - self._lower, self._upper - x) >= radius * self._scales).all()
        if has_room:
            return x
        return np.where(self._moves, x + min(radius / self._radius, 1.0) * (self._centre - x), x)

    def _point_inside(self, x: Floats) -> Floats:
        misses = self._a_eq @ x - self._b_eq
        if (np.abs(misses) > _ROUNDING * (abs(self._a_eq) @ np.abs(x))).any():
            x = x - self._projector @ misses
        if self._holds(x):
            return x
        centre = np.where(self._moves, self._centre, x)
        direction = x - centre
        rises = np.concatenate((self._a @ direction, direction, -direction))
        slacks = np.concatenate((self._b - self._a @ centre, self._upper - centre, centre - self._lower))
        share = min((slacks[rises > 0] / rises[rises > 0]).min(initial=1.0), 1.0)
        shortfall = _SAFETY
        while shortfall < 1 and not self._holds(centre + (1 - shortfall) * share * direction):
            shortfall *= 10
        moved: Floats = centre + max(1 - shortfall, 0.0) * share * direction
        return moved

    def _holds(self, x: Floats) -> bool:
        return bool((self._a @ x <= self._b).all() and (self._lower <= x).all() and (x <= self._upper).all())

    def _interior_point(self, space: Space) -> tuple[Floats, float]:
        """Return the centre of the largest ball inside, and its radius: in the variables' scales, and at most 1."""
        origin = space.starts[0] if len(space.starts) else self._lower
        for reach in (_NEARBY_SCALES, np.inf):
            solution = self._largest_ball(origin, reach)
            if solution.status == 0 and solution.x[-1] > _THINNEST:
                centre: Floats = origin.copy()
                centre[self._moves] += self._scales[self._moves] * solution.x[:-1]
                return centre, float(solution.x[-1])
        if solution.status == 0:
            raise ValueError(
                "constraints: those with keep_feasible leave no room between them; state equalities as lb == ub"
            )
        raise ValueError("constraints: no point within the bounds satisfies those with keep_feasible")

    def _largest_ball(self, origin: Floats, reach: float) -> Any:
        """Solve the linear programme whose variables are the centre's scaled offsets from `origin`, and the radius."""
        from scipy import optimize, sparse

        moving = np.flatnonzero(self._moves)
        scales = self._scales[moving]
        identity = sparse.eye_array(len(moving))
        a = sparse.vstack((self._a[:, moving].multiply(scales), identity, -identity), format="csr")
        above, below = (self._upper - origin)[moving] / scales, (origin - self._lower)[moving] / scales
        b = np.concatenate((self._b - self._a @ origin, np.minimum(above, reach), np.minimum(below, reach)))
        norms = np.sqrt(a.multiply(a).sum(axis=1))
        divisors = np.where(norms > 0, norms, 1.0)
        a_eq = self._a_eq[:, moving].multiply(scales).multiply(1 / self._equality_units[:, None])
        return optimize.linprog(
            np.append(np.zeros(len(moving)), -1.0),
            A_ub=sparse.hstack((a.multiply(1 / divisors[:, None]), (norms / divisors)[:, None])),
            b_ub=b / divisors,
            A_eq=sparse.hstack((a_eq, np.zeros((a_eq.shape[0], 1)))),
            b_eq=(self._b_eq - self._a_eq @ origin) / self._equality_units,
            bounds=[(None, None)] * len(moving) + [(0, 1)],
        )
