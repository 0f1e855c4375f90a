"""The two sums over a grid of plane waves in which the spatial beamformers spend their time.

An entry of ggᴴ depends only on the difference of two positions, and a regular array has few
different ones: a line of m sensors has 2m − 1.
"""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.bounds import State

_MOST_TABLE_ENTRIES = 1 << 21


def lag_tables(positions: Tensor, grid: Tensor) -> State:
    """Each pair's lag, and ggᴴ at each lag. Empty if that table would be too large to pay."""
    m = len(positions)
    differences = (positions[:, None] - positions).reshape(-1, 3).mul(1e11).round()
    distinct, lag = differences.unique(dim=0, return_inverse=True)
    if len(distinct) * len(grid) > _MOST_TABLE_ENTRIES:
        return {}
    pairs = torch.arange(m * m, device=lag.device)
    pair = lag.new_empty(len(distinct)).scatter_(0, lag, pairs).to(grid.device)
    table = torch.view_as_real(grid[:, pair // m] * grid[:, pair % m].conj()).flatten(1)
    return {"lag": lag.to(grid.device)[None], "lag_table": table[None]}


def sum_of_waves(powers: Tensor, state: State) -> Tensor:
    """Σ p·ggᴴ: [trials, G] -> [trials, m, m]."""
    grid = state["grid"][0]
    if "lag" not in state:
        return (grid.T * powers.unsqueeze(1)) @ grid.conj()
    at_lags = torch.view_as_complex((powers @ state["lag_table"][0]).unflatten(1, (-1, 2)))
    return at_lags.gather(1, state["lag"].expand(len(powers), -1)).unflatten(1, (grid.shape[1], -1))


def along_waves(matrices: Tensor, state: State) -> Tensor:
    """gᴴMg for Hermitian M: [trials, m, m] -> [trials, G]."""
    if "lag" not in state:
        grid = state["grid"][0]
        return tensors.inner(grid, grid @ matrices.mT).real
    table = state["lag_table"][0]
    sums = matrices.new_zeros(len(matrices), table.shape[1] // 2)
    if sums.is_cuda:  # There index_add_ sums in any order, and a seed would not fix the result.
        sums.T.index_put_((state["lag"][0],), matrices.flatten(1).T, accumulate=True)
    else:
        sums.index_add_(1, state["lag"][0], matrices.flatten(1))
    return torch.view_as_real(sums).flatten(1) @ table.T
