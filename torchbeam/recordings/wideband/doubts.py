"""Reasons not to trust the array's description. Each warning names the key that mends it."""

from dataclasses import replace

import numpy as np

from torchbeam.recordings.wideband.screening import GOOD_FIT, POOR_FIT, View
from torchbeam.settings import notices

_NEAR_AXIS, _IMPOSSIBLE = 0.15, 1.15
# In wavelengths between neighbours. Nobody builds a plane so sparse, or a line.
_SPARSE = {1: 5.0, 2: 0.7, 3: 0.7}
_UNITS = "check array.positions; a unit goes into their header, as x (cm)"


def doubt(view: View, names: list[int]) -> None:
    cells, setting, sources = view.cells, view.setting, view.sighting.sources
    power = cells.power.sum(1).cumsum(0)
    middle_hz = float(cells.hertz[(power < power[-1] / 2).sum()])
    is_sparse = setting.spacing * middle_hz / setting.speed > _SPARSE[view.ballot.shape.rank]
    is_poor = view.yardstick.is_directed and view.fit < POOR_FIT or len(sources) > len(view.kept)
    if is_sparse and view.yardstick.is_directed and not setting.centre_hz:
        # Many sensors may be a camera, which does look along its axis.
        size, lags = np.linalg.norm(view.slowness), view.wavefront[0]
        is_few = len(view.kept) <= 8 or setting.spacing * middle_hz / setting.speed > _SPARSE[1]
        if is_few and size < _NEAR_AXIS and np.ptp(lags) < _NEAR_AXIS * np.ptp(view.paths):
            notices.warn(
                f"the delays between the channels are far shorter than an array "
                f"{setting.width:.3g} m across implies, and it is too wide for the band of "
                "the sound, near "
                f"{middle_hz:.0f} Hz. Unless the source is on its axis, {_UNITS}"
            )
            return
    if not len(view.ballot.bins):
        notices.warn(
            f"an array {setting.width:.3g} m across tells no directions at these frequencies; "
            f"check band_hz and array.speed, and {_UNITS}"
        )
    elif not is_poor or (view.is_near and not setting.centre_hz):
        return
    elif view.better_order is not None:
        order = [names[k] for k in view.better_order]
        notices.warn(
            "the sound fits no plane wave at these positions, but it does with the channels in "
            f"another order; set channels={str(order).replace(' ', '')}"
        )
    else:
        factor = 0 if setting.centre_hz else float(np.linalg.norm(view.slowness))
        is_small = factor > _IMPOSSIBLE and replace(view, scale=factor).fit > GOOD_FIT
        larger = f"It would fit an array {factor:.2g} times as large. " * is_small
        notices.warn(
            f"the sound fits no plane wave at these positions, so the peaks may be false. {larger}"
            "Check the order of the channels (channels=[...]), their timing (delays=[...]) and "
            f"array.speed, and {_UNITS}"
        )
