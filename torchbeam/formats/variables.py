"""Which of a file's arrays hold the samples."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

from torchbeam.formats import stored
from torchbeam.formats.cells import iq_role
from torchbeam.formats.layout import Wanted, improperness, readings
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored
from torchbeam.formats.table import Table
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, key, needless, pointless, setting
from torchbeam.settings.text import natural_order

# Those that are not picked are read too, in blocks of a thousand snapshots or more.
_MOST_STORED_CHANNELS = 1 << 14
_SHORTEST_RECORDING = 64  # snapshots: a shorter axis is hardly that of time


def _listing(arrays: list[Stored]) -> str:
    return ", ".join(map(str, arrays[:30])) + ", ..." * (len(arrays) > 30) or "no arrays"


def _named(arrays: list[Stored], name: str) -> list[Stored]:
    """The array of that name, or those within it, or those that match it in natural order."""
    pattern = re.compile(".*".join(map(re.escape, stored.dotted(name).split("*"))))
    found = [array for array in arrays if array.name == name]
    found = found or [array for array in arrays if pattern.fullmatch(stored.dotted(array.name))]
    found = found or [array for array in arrays if array.name.startswith(f"{stored.dotted(name)}.")]
    if not found:
        raise ValueError(f"{key('read.variable')}={name} is not in it; it holds {_listing(arrays)}")
    return sorted(found, key=lambda array: natural_order(array.name))


def _could_pair(first: Stored, second: Stored) -> bool:
    return first.shape == second.shape and {first.dtype.kind, second.dtype.kind} <= set("iuf")


def _with_pairs_joined(arrays: list[Stored]) -> list[Stored]:
    """Two real arrays named as I and Q become one, under the name of the I."""
    by_role = {iq_role(array.name): array for array in arrays}
    joined, taken = {}, set()
    for role, real in by_role.items():
        imag = by_role.get((1, role[1])) if role and role[0] == 0 else None
        if imag and _could_pair(real, imag):
            joined[real.name] = stored.from_parts(real.name, real, imag)
            taken.add(imag.name)
    return [joined.get(array.name, array) for array in arrays if array.name not in taken]


def _candidates(arrays: list[Stored], options: ReadOptions) -> list[Stored]:
    if isinstance(options.variable, list):
        reals, imags = (_named(arrays, name) for name in options.variable)
        if len(reals) != len(imags) or reals == imags or not all(map(_could_pair, reals, imags)):
            raise ValueError(
                f"{key('read.variable', '[I,Q]')} needs two real arrays of one shape; it holds "
                f"{_listing(arrays)}"
            )
        return [stored.from_parts(i.name, i, q) for i, q in zip(reals, imags, strict=True)]
    joined = _with_pairs_joined(arrays)
    if not options.variable:
        return joined
    names = [array.name for array in _named(arrays, options.variable)]
    by_name = {array.name: array for array in joined}
    if not by_name.keys() & names:
        raise ValueError(
            f"{names[0]} is the Q of a pair; set {key('read.variable')} to its I, which reads both"
        )
    return [by_name[name] for name in names if name in by_name]


def _nothing_fits(arrays: list[Stored], wanted: Wanted, options: ReadOptions) -> ValueError:
    kind = "a Hermitian matrix" if options.layout == "covariance" else "numbers with an axis"
    keys = [
        name for name in ("sensor_axis", "index", "channels") if getattr(options, name) is not None
    ]
    keys += [name for name in ("layout", "iq") if getattr(options, name) != "auto"]
    given = "".join(", " + key(f"read.{name}") for name in keys)
    vectors = sum(bool(readings(array, Wanted(1), options)) for array in arrays)
    needed = f"it holds {_listing(arrays)}, but the array needs {kind} of {wanted}"
    longest = max((length for array in arrays for length in array.shape), default=0)
    if not wanted.exactly and not keys and longest >= wanted.channels:
        # Unasked it is never taken, or a mistyped channel would make time the sensors.
        return ValueError(
            f"{needed}, other than its longest; check channels, or if that axis does hold them, "
            f"name it with {key('read.sensor_axis')}"
        )
    text = f"{needed}; check {key('array.sensors')}{given}, or pick some with channels=[...]"
    if vectors > 1:
        text += (
            f". For a variable to each channel, give a pattern: {setting('read.variable', 'ch*')}"
        )
    return ValueError(text)


def _best(arrays: list[Stored], wanted: Wanted, options: ReadOptions) -> list[Table]:
    """The readings of the one array that is plainly the samples."""
    fitting = [ways for array in arrays if (ways := readings(array, wanted, options))]
    # Positions and steering vectors are often saved beside the samples.
    plausible: list[Callable[[Table], bool]] = [
        lambda table: table.snapshots >= table.channels,
        lambda table: table.is_complex != options.analytic,
        lambda table: table.iq is None or table.iq == "last axis",
    ]
    for holds in plausible:
        fitting = [ways for ways in fitting if holds(ways[0])] or fitting
    if not fitting:
        raise _nothing_fits(arrays, wanted, options)
    plain = [w for w in fitting if len(w[0].time_axes) == 1 and "." not in w[0].stored.name]
    names = ", ".join(str(ways[0].stored) for ways in fitting[:30])
    if len(fitting) > 1 and len(plain) != 1:
        reals = [ways[0].stored for ways in fitting[:30]]
        pair = any(_could_pair(*two) for two in combinations(reals, 2))
        advice = f"if two are I and Q, give {key('read.variable', '[I,Q]')}; otherwise " * pair
        raise ValueError(
            f"several variables fit: {names}; {advice}choose one with "
            f"{key('read.variable', 'NAME')}, or join frames with a pattern such as "
            f"{setting('read.variable', 'frame*')}"
        )
    if len(fitting) > 1:
        taken = plain[0][0].stored.name
        notices.warn(f"of {names}, {taken} is read; {key('read.variable', 'NAME')} chooses")
    for array in arrays:
        if "truncated or damaged" in array.problem:
            notices.warn(f"the file also holds {array}")
    return plain[0] if len(fitting) > 1 else fitting[0]


def _check_pairing(table: Table, source: Stored, wanted: Wanted, options: ReadOptions) -> None:
    if options.iq != "auto" and table.iq is None and not source.full_scale:
        raise needless("its samples are complex already", "read.iq")
    if options.iq == "auto" and table.iq == "pairs":
        lanes = readings(source, wanted, replace(options, iq="lanes"))[0]
        doubt = f"{source} has two real columns for each sensor, and does not say which are I and Q"
        as_lanes = Remedy.to_set("read.iq", "lanes")
        as_pairs = Remedy.to_set("read.iq", "pairs")
        if improperness(lanes) < 0.5 * improperness(table) and wanted.channels > 1:
            text = f"{doubt}; set {as_lanes} if all I come first, or {as_pairs}"
            raise Refusal(text, as_lanes, as_pairs)
        if wanted.channels > 1:
            notices.warn(
                f"{doubt}. They are taken as I, Q, I, Q, ... ({as_pairs}); if all I come first, "
                f"set {as_lanes}",
                as_pairs,
                as_lanes,
            )
    elif table.iq and table.iq.startswith("axis"):
        notices.warn(f"{table.iq} of {source} is taken as I and Q")


def _doubt_sensor_axis(table: Table, source: Stored, options: ReadOptions) -> None:
    """Where only some channels are picked, the shorter axis is taken to hold them."""
    is_told = options.sensor_axis is not None or options.layout != "auto"
    if (
        is_told
        or source.sensor_axis is not None
        or table.is_covariance
        or len(table.time_axes) != 1
    ):
        return
    if table.channels >= _SHORTEST_RECORDING and table.snapshots <= _MOST_STORED_CHANNELS:
        other = Remedy.to_set("read.sensor_axis", table.time_axes[0])
        notices.warn(
            f"either axis of {source} could hold the channels, and the shorter is taken; if that "
            f"is time, set {other}",
            other,
        )


def _only(ways: list[Table], source: Stored, wanted: Wanted, options: ReadOptions) -> Table:
    table, *others = ways
    if others and len(table.time_axes) == 1:
        rows = Remedy.to_set("read.layout", "sensors_first")
        columns = Remedy.to_set("read.layout", "snapshots_first")
        raise Refusal(f"both axes of {source} fit {wanted}; set {rows} or {columns}", rows, columns)
    if others:
        raise ValueError(
            f"axes {[way.channel_axis for way in ways]} of {source} fit {wanted}; name the "
            f"sensors' with {key('read.sensor_axis')}, counted from 0. "
            f"{key('read.index')}={{AXIS:0}} takes one entry of another"
        )
    if table.channels > _MOST_STORED_CHANNELS:
        raise ValueError(f"{source} has more than the limit of {_MOST_STORED_CHANNELS} channels")
    if not wanted.exactly:
        _doubt_sensor_axis(table, source, options)
    if options.order != "auto" and len(table.time_axes) < 2:
        cause = f"{key('read.order')} has no meaning for {source}, with one axis of time"
        raise pointless(cause, "read.order")
    _check_pairing(table, source, wanted, options)
    return table


def find_tables(arrays: list[Stored], wanted: Wanted, options: ReadOptions) -> list[list[Table]]:
    """Groups of channels, side by side. The tables of a group follow each other in time."""
    arrays = _candidates(arrays, options)
    if "*" not in str(options.variable):
        ways = _best(arrays, wanted, options)
        source = next(array for array in arrays if array.name == ways[0].stored.name)
        return [[_only(ways, source, wanted, options)]]
    are_vectors = all(sum(n != 1 for n in array.shape) == 1 for array in arrays)
    are_channels = are_vectors and wanted != Wanted(1) and not readings(arrays[0], wanted, options)
    each = Wanted(1) if are_channels else wanted
    tables = [_only(_best([array], each, options), array, each, options) for array in arrays]
    return [[table] for table in tables] if are_channels else [tables]
