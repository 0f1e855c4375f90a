"""A grid that is refined round by round. It knows of scores, and nothing of beamformers.

The first rounds look along the whole of each axis, on few trials. Later ones look ever closer
around the best point, on more. Under a limit on the update rate the best point mostly lies on that
limit, so where two neighbours lie on either side of it, the crossing between them competes too.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, pairwise, product
from typing import Literal, NamedTuple

from torchbeam.studies.tuning.axes import Axis

Point = tuple[int, ...]  # a rung on each axis


class Round(NamedTuple):
    trials: int
    # How far the neighbours of the best point lie, in parts of an axis.
    reach: float = 0
    # Along the whole of which axes it looks too: "all", or the "discrete" ones, such as a rank,
    # where a second peak is common.
    lines: Literal["all", "discrete"] | None = None
    is_for_limit: bool = False  # It only places the best point on the limit.


ROUNDS = (
    Round(16),  # The first look.
    Round(25, 1 / 2, lines="all"),
    Round(25, 1 / 2),
    Round(25, 1 / 4, lines="all"),
    Round(25, 1 / 2),
    Round(50, 1 / 4),
    Round(50, 1 / 8, lines="discrete"),
    Round(50, 1 / 4),
    Round(50, 1 / 8),
    Round(100, 1 / 16),
    Round(200),
    Round(200, is_for_limit=True),
    Round(800, is_for_limit=True),
    Round(800, is_for_limit=True),
    Round(800, is_for_limit=True),
)
# Those of the round that picks the winner. All rounds grow and shrink with it.
USUAL_TRIALS = 200
_LEAST_TRIALS = 2
# Where the best point's SINR scatters more than this from trial to trial, chance would pick the
# winner. The rounds then get so many times their trials.
_NOISY_DB = 1.0
_NOISY_FACTOR = 4
# A grid of no more points is tried whole in the first look.
_SMALL_GRID = 120
# So many leaders go on to the next round.
_LEADERS = 4
# A runner-up that lies more parts away than this, on some axis, may be on another peak.
_APART = 1.5
# And it is followed while it is within this of the leader.
_CLOSE_DB = 1.0
# What a move over a whole axis must gain, so that a setting without effect keeps its own value.
_TOLL_DB = 0.02
# Crossings are sought this far inside the limit, so that most of them meet it.
_INSIDE = 0.998
# Above this share of the limit, more trials may put a rate beyond it.
_NEAR = 0.85
# In parts of an axis: about as far as new trials move a crossing.
_BESIDE = 1 / 16
# How far past two points the crossing may be sought, in units of their distance.
_MOST_EXTRAPOLATION = 1.0
_LEAST_RATE = 1e-6


class Score(NamedTuple):
    sinr_db: float
    update_rate: float
    rate_margin: float  # by which other trials' rate may well be higher
    has_diverged: bool
    scatter_db: float = 0.0  # the standard deviation of one trial's SINR

    @property
    def highest_rate(self) -> float:
        return min(max(self.update_rate + self.rate_margin, _LEAST_RATE), 1)


# Of a setting that the beamformer refuses, or on which it raises an error.
FAILED = Score(-math.inf, 1.0, 0.0, True)


class Refinement:
    """For each of `ROUNDS`, call `ask`, and `tell` the score of each point that it gives."""

    def __init__(
        self, axes: list[Axis], max_update_rate: float | None, trials: int = USUAL_TRIALS
    ) -> None:
        self._effort = trials / USUAL_TRIALS
        self.most_trials = self._scaled(ROUNDS[-1].trials)
        self._axes = axes
        self._limit = max_update_rate or 1.0
        self._start = tuple(axis.start for axis in axes)
        self._asked = 0
        self._is_noisy = False
        self._has_looked_beside = False
        self.trials = 0  # on which the points of the latest `ask` are to be scored
        # All on the same trials, so that chance favours none by much.
        self.scores: dict[Point, Score] = {}

    def _scaled(self, trials: int) -> int:
        return max(round(self._effort * trials), _LEAST_TRIALS)

    def ask(self, now: Round) -> list[Point]:
        ranked = self._ranked(dict(self._crossings()) | self.scores)
        if ranked and self.scores[self.best()].scatter_db > _NOISY_DB:
            self._is_noisy = True
        trials = self._scaled(now.trials * (_NOISY_FACTOR if self._is_noisy else 1))
        trials = min(trials, self.most_trials)
        if not ranked:
            points = [self._start, *self._first_look()]
        elif not now.is_for_limit:
            points = [*ranked[:_LEADERS], self.best(), *self._around(ranked, now)]
        elif self._is_near_limit(ranked[0]):
            points = [ranked[0], self.best()]
            if trials != self.trials or not self._has_looked_beside:
                points += self._either_side(ranked[0])
                self._has_looked_beside = True
        else:
            return []
        if trials != self.trials:
            self.trials = trials
            self.scores = {}
        self._asked += 1
        return [point for point in dict.fromkeys(points) if point not in self.scores]

    def tell(self, point: Point, score: Score) -> None:
        self.scores[point] = score

    def best(self) -> Point:
        return self._ranked(self.scores)[0]

    def meets_limit(self, score: Score) -> bool:
        return score.highest_rate <= self._limit

    def _ranked(self, scores: dict[Point, Score]) -> list[Point]:
        """The best first. Of those above the limit, the one nearest to it is the best."""

        def merit(point: Point) -> tuple[bool, float, float]:
            score = scores[point]
            moves = zip(self._axes, point, self._start, strict=True)
            distance = sum(abs(axis.places[to] - axis.places[start]) for axis, to, start in moves)
            excess = max(score.highest_rate - self._limit, 0)
            return not score.has_diverged, -excess, score.sinr_db - _TOLL_DB * distance

        return sorted(scores, key=merit, reverse=True)

    def _first_look(self) -> Iterator[Point]:
        whole = [list(range(len(axis.values))) for axis in self._axes]
        for rungs in (whole, [axis.coarse() for axis in self._axes]):
            if math.prod(map(len, rungs)) <= _SMALL_GRID:
                yield from product(*rungs)
                return
        yield from self._lines(self._start)
        # Two steps that both diverge are mended by no line along one of them.
        if sum(axis.is_scale for axis in self._axes) > 1:
            widest = max(axis.parts for axis in self._axes)
            for parts in range(-widest, widest + 1):
                yield self._moved(self._start, [parts * axis.is_scale for axis in self._axes])

    def _around(self, ranked: list[Point], now: Round) -> Iterator[Point]:
        best = ranked[0]
        if now.lines:
            yield from self._lines(best, is_discrete_only=now.lines == "discrete")
        if not now.reach:
            return
        yield from self._along_axes(best, now.reach)
        yield from self._corners(best, now.reach)
        if runner_up := self._on_another_peak(ranked):
            yield runner_up
            yield from self._along_axes(runner_up, now.reach)

    def _on_another_peak(self, ranked: list[Point]) -> Point | None:
        """The best point that is far from the leader, if it is not far behind."""
        leader = self.scores.get(ranked[0]) or self.scores[self.best()]
        for point in ranked:
            gaps = zip(self._axes, point, ranked[0], strict=True)
            if any(abs(a.places[p] - a.places[q]) * a.parts > _APART for a, p, q in gaps):
                score = self.scores.get(point, leader)
                is_close = 0 <= leader.sinr_db - score.sinr_db < _CLOSE_DB
                return point if is_close else None
        return None

    def _lines(self, centre: Point, is_discrete_only: bool = False) -> Iterator[Point]:
        for index, axis in enumerate(self._axes):
            for rung in axis.coarse() if axis.is_discrete or not is_discrete_only else ():
                yield (*centre[:index], rung, *centre[index + 1 :])

    def _moved(self, point: Point, parts: list[float]) -> Point:
        return tuple(map(Axis.moved, self._axes, point, parts))

    def _along_axes(self, centre: Point, reach: float) -> Iterator[Point]:
        for index, axis in enumerate(self._axes):
            for parts in (-reach, reach):
                yield (*centre[:index], axis.moved(centre[index], parts), *centre[index + 1 :])

    def _corners(self, centre: Point, reach: float) -> Iterator[Point]:
        """Of one pair of axes; the pairs take turns. A lone axis gets more points instead."""
        indices = range(len(self._axes))
        pairs = list(combinations(indices, 2))
        if not pairs:
            yield from self._along_axes(centre, 2 * reach)
            yield from self._along_axes(centre, reach / 2)
            return
        pair = pairs[self._asked % len(pairs)]
        for corner in product((-reach, reach), repeat=2):
            move = dict(zip(pair, corner, strict=True))
            yield self._moved(centre, [move.get(index, 0) for index in indices])

    def _is_near_limit(self, point: Point) -> bool:
        score = self.scores.get(point)  # A crossing has none yet.
        return self._limit < 1 and (not score or score.highest_rate > _NEAR * self._limit)

    def _either_side(self, centre: Point) -> Iterator[Point]:
        """New trials move the crossing a little, and these points place it again."""
        for index, axis in enumerate(self._axes):
            is_fine = not axis.is_discrete or all(other.is_discrete for other in self._axes)
            for parts in (-_BESIDE, _BESIDE) if is_fine and axis.is_ordered else ():
                yield (*centre[:index], axis.moved(centre[index], parts), *centre[index + 1 :])

    def _crossings(self) -> Iterator[tuple[Point, Score]]:
        """Where the rate should meet the limit, with the SINR to be expected there."""
        if self._limit == 1:
            return
        for index, axis in enumerate(self._axes):
            lines = defaultdict(list)
            for point, score in sorted(self.scores.items()):
                if axis.is_ordered and not score.has_diverged:
                    lines[point[:index], point[index + 1 :]].append((point[index], score))
            for (before, after), line in lines.items():
                for rung, score in self._crossings_on(axis, line):
                    yield (*before, rung, *after), score

    def _crossings_on(
        self, axis: Axis, line: list[tuple[int, Score]]
    ) -> Iterator[tuple[int, Score]]:
        target = _INSIDE * self._limit
        for number, ((first, low), (second, high)) in enumerate(pairwise(line)):
            slope = math.log(high.highest_rate / low.highest_rate)
            if not slope:
                continue
            share = math.log(target / low.highest_rate) / slope
            least = -_MOST_EXTRAPOLATION if number == 0 else 0
            most = 1 + _MOST_EXTRAPOLATION if number == len(line) - 2 else 1
            place = axis.places[first] + share * (axis.places[second] - axis.places[first])
            if not (least <= share <= most and 0 <= place <= 1):
                continue
            rung = axis.rung_at(place)
            if (axis.places[rung] - place) * slope > 0:
                rung += -1 if slope > 0 else 1  # To the side that meets the limit.
            sinr_db = low.sinr_db + share * (high.sinr_db - low.sinr_db)
            # A guess beyond the two is worth a try, but must not displace a better measurement.
            yield rung, Score(min(sinr_db, max(low.sinr_db, high.sinr_db)), target, 0.0, False)
