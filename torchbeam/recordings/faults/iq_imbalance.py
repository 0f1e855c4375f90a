"""Unequal I and Q. They add a signal's conjugate, an image that seems to come from elsewhere."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.recordings.findings import Scan, steering_of
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy, pointless

SNAPSHOTS = 1 << 14  # that are enough to tell
_LEAST_SNAPSHOTS = 200
_IMAGE_DB = 10.0  # at least so far below its source; even a poor mixer's is 20
# By this much an image correlates better with its source's conjugate than with the source.
_MIRRORED = 0.25
_MOST_IMPROPER = 0.5  # |E x²|/E|x|² that a mixer can cause; more is the signal's own
_LOADING = 1e-6  # of the beams that part the sources

Images = dict[int, int]  # from the number of a peak to that of its source


def detect(array: Array, covariance: Tensor, x: Tensor, scan: Scan) -> Images:
    """x is [m, snapshots]."""
    if len(scan.peaks) < 2 or x.shape[1] < _LEAST_SNAPSHOTS:
        return {}
    steering = steering_of(array, scan.peaks)
    weights = torch.linalg.solve(tensors.loaded(covariance, _LOADING), steering.T).T
    beams = weights.conj() @ (x - x.mean(1, keepdim=True)).to(weights)
    beams = beams / tensors.norm(beams).unsqueeze(-1)
    mirrored = (beams @ beams.T).abs() - (beams @ beams.mH).abs()
    images: Images = {}
    for k, peak in enumerate(scan.peaks):
        for j, stronger in enumerate(scan.peaks[:k]):
            is_far_stronger = stronger.power_db > peak.power_db + _IMAGE_DB
            if j not in images and is_far_stronger and mirrored[k, j] > _MIRRORED:
                images.setdefault(k, j)
    return images


def unlisted(scan: Scan, images: Images) -> Scan:
    kept = [k for k in range(len(scan.peaks)) if k not in images]
    numbers: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
    peaks = [replace(scan.peaks[k], alias_of=numbers.get(scan.peaks[k].alias_of)) for k in kept]
    return replace(scan, peaks=peaks)


def tell(images: Images, scan: Scan, angles: Angles) -> None:
    balancing = Remedy.to_set("balance_iq", True)
    for image, source in images.items():
        notices.warn(
            f"the peak at {scan.place(scan.peaks[image], angles)} is the I/Q image of the one at "
            f"{scan.place(scan.peaks[source], angles)}, and is not listed; {balancing} takes it "
            "out",
            balancing,
        )


def image_shares(block: np.ndarray) -> np.ndarray:
    """The repair, on request: each channel's ε in x = s + εs*, from samples [channels, n].

    For a circular s, E[x²]/E|x|² is 2ε/(1 + |ε|²).
    """
    x = np.nan_to_num(block).astype(complex)
    x -= x.mean(1, keepdims=True)
    ratios = (x * x).sum(1) / np.maximum((np.abs(x) ** 2).sum(1), 1e-300)
    if np.abs(ratios).max() > _MOST_IMPROPER:
        raise pointless("balance_iq needs a circular signal, unlike this one or BPSK", "balance_iq")
    return ratios / (1 + np.sqrt(1 - np.abs(ratios) ** 2))
