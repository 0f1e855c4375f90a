"""Work on a matrix for each trial, shared among threads.

On a CPU torch's solvers take one matrix at a time, whatever its number of threads.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torchbeam.beamformers.base import Beamformer, is_shipped
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.from_covariance import FromCovariance
from torchbeam.beamformers.spatial import Spatial
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.runtime import threads

# In entries of the matrices. Fewer do not pay for a thread, and more fall out of the cache.
_LEAST_SHARE, _MOST_SHARE = 1 << 15, 1 << 16
# A group's shares are so much larger, since each of its members pays Python's toll for each.
_GROUP_FACTOR = 4
_ENGINE_HOOKS = ("start", "absorb", "solve", "solve_shared", "weights")


def is_known(former: Beamformer) -> bool:
    """Whether it keeps only what we know of, and treats each row of a batch alone."""
    if not isinstance(former, CovarianceBased):
        return is_shipped(former)
    is_plain_hook = isinstance(former, FromCovariance) and all(
        getattr(type(former), name) is getattr(FromCovariance, name) for name in _ENGINE_HOOKS
    )
    return former.is_batched and (is_shipped(former) or is_plain_hook or former.is_a_group)


def can_share(former: Beamformer, feasible: FeasibleSet) -> bool:
    """Whether it spends its time in those solvers, and is known to be safe on any thread."""
    solves = isinstance(former, Spatial) or (isinstance(former, CovarianceBased) and former.inverts)
    is_plain = torch.is_inference_mode_enabled() and not torch.is_grad_enabled()
    return solves and is_plain and feasible.basis.is_cpu and is_known(former)


def count_shares(former: Beamformer, feasible: FeasibleSet, trials: int) -> int:
    if not can_share(former, feasible):
        return 1
    entries, cores = trials * feasible.sensors**2, threads.count()
    is_a_group = isinstance(former, CovarianceBased) and former.is_a_group
    rounds = -(-entries // (cores * _MOST_SHARE * (_GROUP_FACTOR if is_a_group else 1)))
    return max(1, min(cores * rounds, trials, entries // _LEAST_SHARE))


def in_shares(work: Callable[[Tensor], State], trials: Tensor, shares: int) -> State:
    """What `work` gives for these numbers of trials."""
    if shares == 1:
        return work(trials)
    parts, done = trials.tensor_split(shares), {}

    def do(n: int) -> None:
        done[n] = work(parts[n])

    threads.share_out(do, range(shares))
    return {name: torch.cat([done[n][name] for n in range(shares)]) for name in done[0]}
