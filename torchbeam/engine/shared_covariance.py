"""Beamformers that need the same covariance get it once, and its eigenvectors too."""

import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchbeam.beamformers.base import Beamformer, with_plain_numbers
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.robust_capon import SphereOfErrors
from torchbeam.beamformers.sample import Sums
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.engine import solving
from torchbeam.engine.blocks import InBlocks
from torchbeam.engine.stream import Stream
from torchbeam.settings import checks


def groups_among(formers: Mapping[str, Beamformer]) -> list[dict[str, CovarianceBased]]:
    """Of two or more. AVF is in none: its kernel keeps a covariance of its own precision."""
    groups: dict[Any, dict[str, CovarianceBased]] = defaultdict(dict)
    for label, given in formers.items():
        former = with_plain_numbers(given)
        if isinstance(former, CovarianceBased) and former.inverts and solving.is_known(former):
            groups[former.forgetting, former.refresh][label] = former
    return [group for group in groups.values() if len(group) > 1]


def _own(number: int, state: State) -> State:
    prefix = f"{number}/"
    return {name.removeprefix(prefix): v for name, v in state.items() if name.startswith(prefix)}


def _prefixed(number: int, own: State) -> State:
    return {f"{number}/{name}": value for name, value in own.items()}


class _Together(CovarianceBased):
    """Several as one beamformer, whose weights are [trials, members, m]."""

    is_a_group = True

    def __init__(self, members: Mapping[str, CovarianceBased]) -> None:
        self.members = members
        first = next(iter(members.values()))
        self.forgetting = first.forgetting
        self.refresh = first.refresh
        # One decomposition costs about as much as one sphere's Cholesky factors.
        self.is_eigen_shared = sum(isinstance(f, SphereOfErrors) for f in members.values()) > 1
        # Summed over the threads: of all the work, and of what each member had no use for.
        self.seconds = 0.0
        self.idle_seconds = [0.0] * len(members)

    @property
    def keeps_counts(self) -> bool:
        return any(former.keeps_counts for former in self.members.values())

    def constants(self, feasible: FeasibleSet) -> State:
        constants: State = {}
        for number, former in enumerate(self.members.values()):
            constants |= _prefixed(number, former.constants(feasible))
        return constants

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        state = super().start(feasible, trials)
        state["w"] = state["w"].unsqueeze(1).expand(-1, len(self.members), -1)
        return state

    def scratch_bytes(self, sensors: int) -> int:
        return max(former.scratch_bytes(sensors) for former in self.members.values())

    def absorb(self, state: State, block: Tensor) -> None:
        began = time.perf_counter()
        super().absorb(state, block)
        self.seconds += time.perf_counter() - began

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        began = time.perf_counter()
        shared = {name: state[name] for name in self.sum_names}
        sums = Sums(shared, is_eigen_shared=self.is_eigen_shared)
        solved = {}
        own_seconds = {}
        uses_eigen = {}
        # The spheres come last, to use the eigenvectors if another has needed them.
        for number, (label, former) in sorted(enumerate(self.members.items()), key=_is_a_sphere):
            before = time.perf_counter() - sums.eigen_seconds
            readings = sums.eigen_readings
            sums.is_eigen_shared |= readings > 0
            with checks.within(f"beamformers.{label}: "):
                solved[number] = former.solve_shared(sums, shared | _own(number, state), feasible)
            own_seconds[number] = time.perf_counter() - sums.eigen_seconds - before
            uses_eigen[number] = sums.eigen_readings > readings
        seconds = time.perf_counter() - began
        self.seconds += seconds
        changed = {"w": torch.stack([solved[number].pop("w") for number in sorted(solved)], 1)}
        for number, rest in solved.items():
            used = own_seconds[number] + (sums.eigen_seconds if uses_eigen[number] else 0)
            self.idle_seconds[number] += seconds - used
            changed |= _prefixed(number, rest)
        return changed


def _is_a_sphere(entry: tuple[int, tuple[str, CovarianceBased]]) -> bool:
    return isinstance(entry[1][1], SphereOfErrors)


class Group(InBlocks):
    """Call `run` with each block, and only then let the `members` advance through it."""

    former: _Together

    def __init__(
        self, formers: Mapping[str, CovarianceBased], feasible: FeasibleSet, trials: int
    ) -> None:
        super().__init__(_Together(formers), feasible, trials)
        self.is_trusted = True  # Each member checks what its own class returns.
        self.outputs: Tensor | None = None  # [n, trials, members], of the latest block
        self.members = {
            label: Member(self, number, former)
            for number, (label, former) in enumerate(formers.items())
        }

    def run(self, x: Tensor, wants_outputs: bool) -> None:
        self.outputs = x.new_empty(*x.shape[:2], len(self.members)) if wants_outputs else None
        self.advance(x, self.outputs)

    def _outputs(self, weights: Tensor, x: Tensor) -> Tensor:
        return x @ weights.to(x.dtype).mH


class Member(Stream):
    def __init__(self, group: Group, number: int, former: CovarianceBased) -> None:
        self._group = group
        self._number = number
        self.former = former
        self.feasible = group.feasible
        self.trials = group.trials
        self.bound_state = {}
        self.snapshots = 0

    def _take_own_part(self) -> None:
        """Its part of the group's state, for the checks at the end of a run."""
        whole = self._group.state
        self.constants = _own(self._number, self._group.constants)
        self.state = {"covariance": whole["covariance"]} | _own(self._number, whole)

    def check_solved(self) -> None:
        self._take_own_part()
        super().check_solved()

    def doubts(self) -> list[str]:
        self._take_own_part()
        return super().doubts()

    def weights(self) -> Tensor:
        return self._group.weights()[:, self._number]

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        if output is not None:
            assert self._group.outputs is not None
            output.copy_(self._group.outputs[..., self._number])
        self.snapshots += len(x)
        return torch.ones(x.shape[:2], dtype=torch.bool, device=x.device)

    @property
    def share_of_time(self) -> float:
        """Of the group's: its own work, and in full all that it shares."""
        together = self._group.former
        return 1 - together.idle_seconds[self._number] / (together.seconds or 1)
