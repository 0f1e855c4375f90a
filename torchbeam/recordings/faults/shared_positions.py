"""Sensors that are given one position, though their channels differ."""

import torch

from torchbeam.array import Array, aperture
from torchbeam.recordings.faults.identical_channels import Groups, groups_in
from torchbeam.settings import notices
from torchbeam.settings.messages import key, takes

_TOGETHER = 1e-6  # of the aperture: only rounding parts two such positions


def detect(array: Array, identical: Groups) -> Groups:
    positions = array.positions
    distances = torch.cdist(positions, positions, compute_mode="donot_use_mm_for_euclid_dist")
    groups = groups_in((distances <= _TOGETHER * aperture(array)).numpy())
    return [group for group in groups if group not in identical]


def tell(groups: Groups, sensors: list[int]) -> None:
    if not groups:
        return
    which = str([sensors[place] for place in groups[0]])
    if len(groups) > 1:
        which += " and others"
    dropping = ", or leave one out with drop=[...]" if takes("drop") else ""
    notices.warn(
        f"sensors {which} are given one position, but their channels differ, so the directions "
        f"may be wrong; look for a repeated row in {key('array.positions')}{dropping}"
    )
