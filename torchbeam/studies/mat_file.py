"""A sweep's curves for MATLAB."""

from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.settings import checks
from torchbeam.studies.pooling import Point, Pooled


def scipy_io() -> Any:
    return checks.import_extra("scipy.io", purpose="mat=true", extra="mat")


def _fields(point: Point) -> dict[str, Any]:
    low, high = point.curve.band_db
    values = np.empty(len(point.setting), object)
    values[:] = [value if isinstance(value, str) else float(value) for value in point.setting]
    return {
        "beamformer": point.label,
        "legend": point.legend,
        "values": values,
        "snapshots": np.array(point.snapshots, float),
        "sinr_db": point.curve.mean_db,
        "ci_low_db": low,
        "ci_high_db": high,
        "optimum_sinr_db": point.optimum_curve_db,
        "update_rate": float(point.rate.mean),
        "trials": float(point.sinr.count),
    }


def write_mat(path: Path, pooled: Pooled) -> None:
    """The struct array `curves` follows the rows of sweep.csv. Its `values` go with `keys`."""
    entries = [_fields(point) for point in pooled.points]
    curves = np.empty(len(entries), [(name, object) for name in entries[0]])
    for index, entry in enumerate(entries):
        curves[index] = tuple(entry.values())
    scipy_io().savemat(path, {"curves": curves, "keys": np.array(pooled.keys, object)})
