"""Giving each part the optimisers that suit it."""

from functools import partial

from algorithms.parts.coordinates import GlobalLines, Parabolas
from algorithms.parts.shapes import Diagonal, Full, LimitedMemory
from algorithms.portfolio.dividing import LARGEST_MATRIX
from algorithms.portfolio.learning import Part, Survey
from algorithms.portfolio.optimisers import AlongAxes, Exploring, Following, Hopping, Optimiser

_HASTY = partial(Full, haste=2.0)


def staff(part: Part, survey: Survey, without: str) -> list[Optimiser]:
    """The first of them goes first."""
    here, n, budget = survey.here, len(part.variables), survey.here.search.budget
    is_large = n > LARGEST_MATRIX
    follower = Following(part, here, LimitedMemory if is_large else _HASTY)
    explorer = Exploring(part, here, Diagonal if is_large or budget < 5 * n * n else _HASTY, is_noisy=survey.is_noisy)
    team: list[Optimiser] = []
    if survey.is_noisy:  # Differences between single values mean nothing.
        return [explorer]
    if not part.is_fallback and (part.is_separable or part.is_whole or is_large):
        # Where variables interact, a long move of one mostly makes up for the others, and has to be undone.
        parabolas = Parabolas(part.variables, 0.2 if part.is_separable else 0.02)
        lines = GlobalLines(part.variables, min(max(budget // (2 * n), 10), 60))
        team.append(AlongAxes(part, "parabolas", parabolas.advance, starts_late=False))
        team.append(AlongAxes(part, "global-lines", lines.advance, starts_late=not part.is_rugged))
    if part.is_whole or not part.is_separable:
        team.append(Hopping(part, here, survey.blur))
        team += [follower] * (part.is_whole or is_large or not part.is_rugged)
        team += [explorer] * (not part.is_separable and not part.is_fallback)
    return [each for each in team if each.name != without] or team
