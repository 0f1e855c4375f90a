"""The three bounds, for one trial.

Each moves its state on by a snapshot with |y| = `size`, and says whether that snapshot updates.
δ is the first entry of every state. NaN counts as an update.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import Pair, norm
from torchbeam.kernels.gpu.steps import at_least


@triton.jit
def _fixed(state: tl.tuple, settings: tl.tuple, size: tl.tensor, w: Pair) -> tl.tuple:
    return state, ~(size < state[0])


@triton.jit
def _parameter_dependent(state: tl.tuple, settings: tl.tuple, size: tl.tensor, w: Pair) -> tl.tuple:
    delta, gain = state
    beta = settings[0]
    delta = (beta * delta + (1 - beta) * gain * norm(w)).to(delta.dtype)
    return (delta, gain), ~(size < delta)


@triton.jit
def _by_rate(state: tl.tuple, settings: tl.tuple, size: tl.tensor, w: Pair) -> tl.tuple:
    delta, growth, heard, debt = state
    share, head_start = settings
    is_past = heard >= head_start
    delta = tl.where(is_past, tl.where(delta == 0, size, delta * growth), 0)
    chosen = ~(size < delta) & (size != 0)
    counted = ((size != 0) & is_past).to(tl.float64)
    overspent, limit = (chosen.to(tl.float64) - share) * counted, tl.minimum(share, 1 - share)
    debt, heard = debt + overspent, heard + (size != 0).to(tl.float64)
    repayment = tl.minimum(tl.maximum(debt / 50, -limit), limit)
    gain = at_least(2 / at_least(heard - head_start + 1, 1), 0.05) * counted
    growth = tl.exp(gain * (overspent + repayment))
    kind = delta.dtype
    return (delta, growth.to(kind), heard.to(kind), debt.to(kind)), chosen


class Twin(NamedTuple):
    select: Any
    state: tuple[str, ...]
    settings: tuple[str, ...]


TWINS = {
    "NoneType": Twin(None, (), ()),
    "FixedBound": Twin(_fixed, ("delta",), ()),
    "ParameterDependentBound": Twin(_parameter_dependent, ("delta", "gain"), ("beta",)),
    "RateBound": Twin(_by_rate, ("delta", "growth", "heard", "debt"), ("share", "head_start")),
}
