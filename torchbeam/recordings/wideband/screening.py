"""Faulty channels. Tests only propose: a change is made if plane waves then fit clearly better."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.recordings.wideband import fit
from torchbeam.recordings.wideband.cells import Cells
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.recordings.wideband.sources import Sighting, sight
from torchbeam.recordings.wideband.votes import Ballot, ballot_of

GOOD_FIT, POOR_FIT, _JOINED, _BROAD_BINS = 0.7, 0.5, 0.75, 8
_CLEAN_FIT, _CURVED, _REORDERED = 0.9, 0.3, 1.4
_TRIED, _MOST_ROUNDS, _FEW = 3, 4, 6
_DEAF, _HEARING, _LEAST_CELLS = 0.1, 0.3, 16
_OUT_OF_LINE_DB, _IN_LINE_DB = 5.0, 3.0
# In samples of misfit for each sample of lag. Where the data cannot choose, the least lag wins.
_LAG_COST = 0.02


@dataclass(frozen=True)
class View:
    """The cells under one guess at what is wrong."""

    cells: Cells
    setting: Setting
    gains: np.ndarray  # 0 drops a channel
    delays: np.ndarray
    faults: dict[int, str] = field(default_factory=dict)  # why a channel is dropped
    rivals: tuple[str, ...] = ()  # other faults that would explain the data as well
    scale: float = 1.0  # of the positions

    @cached_property
    def kept(self) -> np.ndarray:
        return np.flatnonzero(self.gains)

    @cached_property
    def changed(self) -> Cells:
        return self.cells.changed(self.gains, self.delays)

    @cached_property
    def ballot(self) -> Ballot:
        positions = self.setting.array.positions.numpy()[self.kept] * self.scale
        return ballot_of(self.changed, positions, self.setting.speed)

    @cached_property
    def sighting(self) -> Sighting:
        return sight(self.ballot)

    @cached_property
    def yardstick(self) -> fit.Yardstick:
        return fit.yardstick(self.ballot)

    @cached_property
    def fit(self) -> float:
        """Of few sources only, since many fit anything."""
        return self.yardstick.fit(self.ballot, self.sighting.directions(len(self.kept) // 2))

    @cached_property
    def wavefront(self) -> tuple[np.ndarray, np.ndarray]:
        return fit.wavefront(self.changed)

    @cached_property
    def paths(self) -> np.ndarray:
        """[sensors, d]: the lag in samples for each unit of direction."""
        return -self.ballot.shape.coordinates / self.setting.speed * self.setting.rate

    @property
    def slowness(self) -> np.ndarray:
        """The direction that the wavefront implies. It is longer than 1 if that is impossible."""
        return np.linalg.pinv(self.paths) @ self.wavefront[0]

    @property
    def is_near(self) -> bool:
        """Whether the wavefront is curved as that of a source close by."""
        lags, paths, u = self.wavefront[0], self.paths, self.slowness
        across = (paths**2).sum(1) - (paths @ u) ** 2 * (paths.shape[1] > 1)
        terms = np.column_stack([paths, np.ones(len(lags)), across])
        flat, curved = (np.linalg.lstsq(t, lags, rcond=None)[0] for t in (terms[:, :-1], terms))
        left = [np.linalg.norm(lags - terms[:, : len(c)] @ c) for c in (flat, curved)]
        return len(lags) > terms.shape[1] + 1 and curved[-1] > 0 and left[1] < _CURVED * left[0]

    @cached_property
    def better_order(self) -> np.ndarray | None:
        """Drivers often deal the channels of two data lines out in turn."""
        dealt = np.arange(len(self.gains))
        dealt = np.concatenate([dealt[::2], dealt[1::2]])
        for order in (dealt, dealt.argsort()) if len(self.kept) == len(dealt) > 3 else ():
            other = replace(self, cells=replace(self.cells, x=self.cells.x[..., order]))
            if other.fit > max(GOOD_FIT, _REORDERED * self.fit):
                return order
        return None

    def with_channels(self, factors: np.ndarray | float = 1, lags: np.ndarray | int = 0) -> "View":
        """For the channels that are kept."""
        gains, delays = self.gains.copy(), self.delays.copy()
        gains[self.kept] *= factors
        delays[self.kept] += lags
        return replace(self, gains=gains, delays=delays)

    def without(self, places: np.ndarray, fault: str) -> "View":
        faults = self.faults | dict.fromkeys(self.kept[places].tolist(), fault)
        return replace(self.with_channels(~np.isin(range(len(self.kept)), places)), faults=faults)


def _without_deaf(view: View) -> View:
    _, count, m = view.changed.x.shape
    if m < 3 or count < _LEAST_CELLS:
        return view
    shared = fit.coherence(view.changed.x)
    weights = shared.sort(1).values[:, m // 2].square()
    heard = (weights @ shared * tensors.reciprocal(weights.sum())).numpy()
    deaf = np.flatnonzero(heard < _DEAF * np.median(heard))
    if np.median(heard) < _HEARING or not len(deaf):
        return view
    rest = view.without(deaf, "only noise")
    return rest if rest.sighting.sources else view


def _without_twins(view: View, twins: list[list[int]]) -> View:
    """Without noise, a made-up wave reaches some sensors alike, and that is no fault."""
    leads = (
        view.ballot.shape.coordinates @ view.sighting.directions().T / view.ballot.shape.radii[0]
    )
    groups = ([k for k, place in enumerate(view.kept) if place in group] for group in twins)
    odd = [
        k
        for g in groups
        if g and not (leads.size and np.ptp(leads[g], axis=0).max() < 0.03)
        for k in g
    ]
    return view.without(np.array(odd), "identical") if 0 < len(odd) <= len(view.kept) - 2 else view


def _groups(m: int) -> Iterator[np.ndarray]:
    """Channels that may share a clock or a data line: one, a run, or every other."""
    places = np.arange(m)
    yield from (places == k for k in places)
    yield from (places >= k for k in range(2, m - 1))
    yield from (places // size == k for size in (2, 4, 8) for k in range(1, (m - 1) // size))
    yield from [places % 2 == 1] * (m > 3)


def _proposals(view: View) -> Iterator[tuple[View, np.ndarray]]:
    """Each with the directions under which it can be judged at once."""
    (lags, signs), paths, m = view.wavefront, view.paths, len(view.kept)
    inverse, found, reach = (
        np.linalg.pinv(paths),
        view.sighting.directions(m // 2),
        view.cells.frame // 4,
    )
    if (signs < 0).any():
        yield view.with_channels(signs), view.slowness[None]
    # With no sensor to spare, any lag is just another direction.
    if m > paths.shape[1] + 1 and not view.is_near:
        steps, ranked = np.arange(-reach, reach + 1), []
        for group in _groups(m):
            times = lags - steps[:, None] * group
            times -= times.mean(1, keepdims=True)
            u = times @ inverse.T
            u /= np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1)
            misfit = np.linalg.norm(times - u @ paths.T, axis=1)
            if step := steps[best := (misfit + _LAG_COST * np.abs(steps)).argmin()]:
                ranked.append((misfit[best], step * group, u[best]))
        for _, delays, direction in sorted(ranked, key=lambda entry: entry[0])[: 2 * _TRIED]:
            yield view.with_channels(signs, delays), direction[None]
    if len(found):
        cross = fit.agreement(view.ballot, found, view.yardstick.weights)
        late, top = fit.peak_lags(cross, view.ballot.bins, view.cells.frame)
        if (against := cross.sum(0).real.numpy() < 0).any():
            yield view.with_channels(1 - 2 * against), found
        # One lag at a time: a lag for each channel would fit any single source.
        late = np.round(late).astype(int) * (top > 0)
        if m > _FEW and not view.is_near and (worst := late[cross.sum(0).real.argmin()]):
            yield view.with_channels(1, worst * (late == worst)), found


def _described(view: View, before: View) -> str:
    inverted = np.flatnonzero(view.gains * before.gains < 0).tolist()
    late = np.flatnonzero(view.delays != before.delays).tolist()
    return f"sensors {late} being out of step" if late else f"sensors {inverted} being inverted"


def _has_joined(guess: View, view: View) -> bool:
    """Whether the changed channels now agree clearly better with the others."""
    is_shifted = (guess.delays != view.delays)[view.kept]
    changed = is_shifted | (guess.gains != view.gains)[view.kept]
    found, weights = guess.sighting.directions(), guess.yardstick.weights
    before, after = (
        fit.agreement(v.ballot, found, weights).sum(0).real[changed].mean() for v in (view, guess)
    )
    # In a room, echoes can do that much to a tone, or to the timing by a sample.
    is_slight = np.abs(guess.delays - view.delays).max() == 1
    is_sure = guess.fit > _CLEAN_FIT or (guess.yardstick.breadth > _BROAD_BINS and not is_slight)
    return (
        bool(before < _JOINED * after)
        and is_sure
        and (guess.yardstick.breadth > _BROAD_BINS or not is_shifted.any())
    )


def _better(view: View) -> View | None:
    m = len(view.kept)
    # Echoes keep the fit of a large array low, but its other channels vouch for a change.
    least = GOOD_FIT if m <= _FEW else POOR_FIT
    needed = max(least, min(view.fit * (1 + 1 / m), (3 + view.fit) / 4))
    if not view.yardstick.best or needed > 1 or view.setting.centre_hz:
        return None
    alone = view.yardstick.fit(view.ballot, view.sighting.directions(1))
    judged = [(view.yardstick.fit(guess.ballot, u), guess) for guess, u in _proposals(view)]
    guesses = [
        g for score, g in sorted(judged, key=lambda pair: -pair[0]) if score > alone * (1 + 0.5 / m)
    ]
    guesses = guesses[:_TRIED]
    if m <= _FEW and view.fit < GOOD_FIT:
        guesses += [view.with_channels(1 - 2 * (np.arange(m) == k)) for k in range(m)[m == 2 :]]
    passed = [guess for guess in guesses if guess.fit > needed and _has_joined(guess, view)]
    if not passed:
        return None
    if view.better_order is not None and max(g.fit for g in passed) < _CLEAN_FIT:
        return None
    alike = [guess for guess in passed if guess.fit > max(g.fit for g in passed) - 0.01]
    # Where the data cannot choose: few channels, late rather than early, and low sources.
    best = min(
        alike,
        key=lambda g: (
            np.count_nonzero((g.gains != view.gains) | (g.delays != view.delays)),
            (g.delays < view.delays).any(),
            -np.linalg.norm(g.sighting.sources[0].u),
        ),
    )
    rivals = {_described(guess, view) for guess in alike} - {_described(best, view)}
    if (factor := float(np.linalg.norm(view.slowness))) > 1 and (best.delays != view.delays).any():
        larger = replace(view, scale=factor).fit
        if larger > best.fit + 0.01:
            return None
        rivals |= {f"an array {factor:.1f} times as large"} if larger > best.fit - 0.01 else set()
    return replace(best, rivals=(*view.rivals, *sorted(rivals))) if rivals else best


def _levelled(view: View) -> View:
    found, weights, m = view.sighting.directions(), view.yardstick.weights, len(view.kept)
    if not (len(found) and view.yardstick.best):
        return view
    x = view.changed.x[torch.isin(view.cells.bins, view.ballot.bins)]
    levels = (tensors.squared(x) * weights.unsqueeze(-1)).sum((0, 1)).numpy()
    # Of two halves, the stronger is taken to be sound.
    sizes = np.sqrt(np.maximum(levels / np.sort(levels)[m // 2], 1e-12))
    off_db = np.abs(20 * np.log10(sizes))
    if ((off_db > _IN_LINE_DB) & (off_db <= _OUT_OF_LINE_DB)).sum() > m // 8:
        return view  # The levels fall off gradually, as near a source or around a body.
    match = fit.agreement(view.ballot, found, weights).sum(0).real.numpy()
    odd = (off_db > _OUT_OF_LINE_DB) & (2 - 2 * match < (sizes**2 - 2 * sizes * match + 1) / 2)
    return view.with_channels(np.where(odd, 1 / sizes, 1)) if odd.any() else view


def screened(view: View, twins: list[list[int]]) -> View:
    view = _without_deaf(_without_twins(view, twins))
    for _ in range(_MOST_ROUNDS):
        if not (better := _better(view)):
            break
        view = better
    return _levelled(view)
