"""How many sources a covariance holds, and the eigenvalues that the subspace methods work with."""

import torch
from torch import Tensor

from torchbeam import tensors

# Of the mean eigenvalue. Below it lies only rounding error, so smaller ones are raised to it.
FLOOR = 1e-9


def floored(eigenvalues: Tensor) -> Tensor:
    """At a mean of 1, and none below `FLOOR`."""
    to_unit = tensors.reciprocal(eigenvalues.mean(-1, keepdim=True))
    return (eigenvalues * to_unit).clamp_min(FLOOR)


def mdl(values: Tensor, snapshots: Tensor) -> Tensor:
    """Wax and Kailath's minimum description length (IEEE Trans. Acoust. Speech Signal Process.
    33(2), 1985, from memory): falling `values` [trials, m] and n [trials] -> [trials].

    With p = min(m, n) and q = max(m, n), it is the k < p with the least

        q(p − k)·(log mean − mean log of l_(k+1) … l_p) + k(2p − k)·log(q)/2

    That m and n change places while n < m is ours.
    """
    m = values.shape[-1]
    k = torch.arange(m, device=values.device)
    p = snapshots.ceil().clamp(1, m).unsqueeze(-1)
    q = snapshots.clamp_min(m).unsqueeze(-1)
    is_used = k < p

    def tail_means(entries: Tensor) -> Tensor:
        return (entries * is_used).flip(-1).cumsum(-1).flip(-1) / (p - k).clamp_min(1)

    misfit = tail_means(values).log() - tail_means(values.log())
    length = q * (p - k) * misfit + k * (2 * p - k) * q.log() / 2
    return length.masked_fill(~is_used, torch.inf).argmin(-1)
