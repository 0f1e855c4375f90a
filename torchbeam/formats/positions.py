"""Sensor positions from a file."""

import math
from pathlib import Path
from xml.etree import ElementTree

from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.opening import open_file
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.positions_text import Positions, parse_positions, unit_of
from torchbeam.formats.stored import parsed_as
from torchbeam.settings import checks, notices
from torchbeam.settings.text import decode_text

_MOST_BYTES = 1 << 20


def _from_arrays(path: Path) -> Positions:
    kind, arrays = open_file(path, ReadOptions(), None)
    real = [a for a in arrays if len(a.shape) == 2 and a.dtype.kind in "iuf" and min(a.shape) > 1]
    fitting = [a for a in real if a.shape[1] in (2, 3)] or [a for a in real if a.shape[0] in (2, 3)]
    if len(fitting) != 1:
        raise ValueError(
            "it must hold one real array [sensors, 2 or 3], or the other way round, but holds "
            f"{', '.join(map(str, arrays))}; save the positions alone"
        )
    values = fitting[0].whole().astype(float)
    if kind == "mat" and values.shape == (3, 3) and not values[2].any() and values[:, 2].any():
        values = values.T  # A last sensor at the origin is less likely than a level array.
        notices.warn(f"the columns of {fitting[0]} are taken as the sensors")
    elif kind == "mat" and max(values.shape) == 3 and values[:, -1].any():
        notices.warn(f"the rows of {fitting[0]} are taken as the sensors")
    rows = (values if values.shape[1] in (2, 3) else values.T).tolist()
    # Only a fraction of a metre in the name changes the numbers, so only that is heeded.
    unit = unit_of(fitting[0].name)
    metres = unit if isinstance(unit, float) and unit != 1 else None
    return Positions(
        [[(metres or 1) * v for v in row] for row in rows], "metres" if metres else None
    )


def _from_xml(text: str) -> Positions:
    """Acoular's form: a pos element for each microphone, in metres."""
    with parsed_as("Acoular's XML"):
        root = ElementTree.fromstring(text[text.find("?>") + 2 :] if "<?xml" in text else text)
        points = [[float(pos.attrib[axis]) for axis in "xyz"] for pos in root.iter("pos")]
    if not points or not all(math.isfinite(value) for point in points for value in point):
        raise ValueError('it must hold a <pos x="..." y="..." z="..."/> for each microphone')
    return Positions(points, "metres")


def read_positions(path: Path) -> Positions:
    with checks.within(f"{path}: "):
        if path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5"):
            return _from_arrays(path)
        HeldFile(path).require_content()
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is past the limit of 1 MB for positions; check the path")
        text = decode_text(path.read_bytes())
        return _from_xml(text) if text.lstrip().startswith("<") else parse_positions(text)
