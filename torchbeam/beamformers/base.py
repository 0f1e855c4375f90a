"""What the engine asks of a beamformer."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

import torchbeam
from torchbeam.bounds import Bound, State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.checks import require_all
from torchbeam.settings.parameters import Rules, check_rank
from torchbeam.settings.plain import replace_numpy
from torchbeam.settings.ranges import Search


class Snapshot(NamedTuple):
    """One instant of the trials that update."""

    x: Tensor  # [trials, m]
    y: Tensor  # [trials]: wᴴx with the weights before this update
    delta: Tensor  # [trials]: the bound; None unless the beamformer is selective


class Beamformer:
    """A frozen dataclass of parameters, whose state is a dict of tensors [trials, ...].

    A subclass defines `update`, and the other methods where the defaults do not do. One with a
    field `bound` is selective: the engine then applies `update` only to trials with |y| ≥ δ.
    It may also define `skip`, with the arguments and the result of `update`, for cheap work on
    the others. That is given all the trials, and its result is kept for those that skip.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class SignSg(Beamformer):
    ...     step: float = 1e-4
    ...     def update(self, state, snapshot, feasible):
    ...         push = self.step * snapshot.y.sgn().conj()[:, None] * snapshot.x
    ...         return {"w": feasible.restore(state["w"] - push)}
    """

    # State entries that `update` overwrites, to spare a copy of a large tensor.
    in_place: ClassVar[tuple[str, ...]] = ()
    # False lets a simulation skip forming the weights between evaluations.
    needs_output: ClassVar[bool] = True
    # True promises that autograd can follow `update`, and lets `differentiable=True` run it.
    differentiable: ClassVar[bool] = False
    # Where `tune` seeks the settings, if a class says. It adds the bound's own search.
    search: ClassVar[Search]

    @property
    def title(self) -> str:
        """The name in legends."""
        return type(self).__name__

    def check(self, feasible: FeasibleSet) -> None:
        """Raise ValueError if this beamformer does not fit the array or the constraints."""

    def constants(self, feasible: FeasibleSet) -> State:
        """Tensors [1 or trials, ...] that never change; `update` finds them in its state."""
        return {}

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        """The state before the first snapshot."""
        return {"w": feasible.quiescent.expand(trials, -1)}

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        """The entries of the state that one snapshot changes."""
        raise NotImplementedError(f"{type(self).__name__} must define update")

    def weights(self, state: State, feasible: FeasibleSet) -> Tensor:
        """w, as [trials, m]."""
        return state["w"]

    def scratch_bytes(self, sensors: int) -> int:
        """Working memory per trial, beyond a few copies of the state."""
        return 0


class BuiltIn(Beamformer):
    """Checks the fields for which the class has rules. Those that a subclass adds are its own."""

    _rules: ClassVar[Rules] = {}

    def __post_init__(self) -> None:
        replace_numpy(self, self._rules)
        require_all(vars(self), self._rules)
        if "bound" in vars(self) and not isinstance(vars(self)["bound"], Bound):
            raise ValueError(
                "bound must be a FixedBound, ParameterDependentBound or RateBound, or extend "
                f"torchbeam.Bound; got {vars(self)['bound']!r}"
            )

    def check(self, feasible: FeasibleSet) -> None:
        if "rank" in self._rules:
            check_rank(self._rules, vars(self)["rank"], feasible.sensors)

    def doubts(self, state: State, feasible: FeasibleSet) -> list[str]:
        """Warnings about the last state of a run."""
        return []


def bound_of(former: Any) -> Bound | None:
    return getattr(former, "bound", None)


def works_on_skips(former: Beamformer) -> bool:
    """An earlier class may have a field or a method of its own by the hook's name."""
    hook = getattr(type(former), "skip", None)
    if not inspect.isfunction(hook):
        return False
    return len(inspect.signature(hook).parameters) == len(("self", "state", "snapshot", "feasible"))


def _with_tensors_changed(part: Any, change: Callable[[Tensor], Any]) -> Any:
    if not is_shipped(part):
        return part
    fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    changed = {name: change(v) if isinstance(v, Tensor) else v for name, v in fields.items()}
    if "bound" in fields:
        changed["bound"] = _with_tensors_changed(fields["bound"], change)
    return part if all(changed[name] is v for name, v in fields.items()) else type(part)(**changed)


def with_plain_numbers(part: Any) -> Any:
    """A shipped beamformer or bound, with numbers in place of any tensors among its fields."""
    return _with_tensors_changed(part, Tensor.item)


def with_tensors_on(part: Any, device: torch.device) -> Any:
    """Likewise, with those tensors on the data's device. Gradients flow back to the originals."""
    return _with_tensors_changed(
        part, lambda value: value if device.type == "meta" else value.to(device)
    )


def is_shipped(part: object) -> bool:
    """Whether it is of exactly one of our classes. A subclass may have changed anything."""
    name = type(part).__name__
    return (
        name in torchbeam.__all__
        and getattr(torchbeam, name) is type(part)
        and dataclasses.is_dataclass(part)
    )
