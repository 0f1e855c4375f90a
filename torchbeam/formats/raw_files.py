"""Plain samples, perhaps in frames, of a datatype named as SigMF names it."""

import math
import re
from dataclasses import replace

import numpy as np

from torchbeam.formats import kraken, stored
from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Bytes, Stored
from torchbeam.settings.messages import key, needless, setting


def sample_dtype(datatype: object) -> np.dtype:
    """One sample of one channel."""
    found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", str(datatype).lower())
    if not found:
        raise ValueError(
            f"the datatype {datatype!r} is unknown; it is c or r, then f32, f64, i8, i16, i32, u8, "
            "u16 or u32, then _le or _be: such as cf32_le, ci16_le or cu8"
        )
    kind, number, order = found.groups()
    part = np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    return stored.iq_dtype(part) if kind == "c" else part


def whole_snapshots(size: int, datatype: object, channels: int) -> int:
    snapshots, extra = divmod(size, sample_dtype(datatype).itemsize * channels)
    if size <= 0:
        raise ValueError("it is empty; give a recording with samples")
    if extra:
        raise ValueError(
            f"its {size} bytes are not a whole number of snapshots of {channels} {datatype} "
            "channels; it is truncated, or its datatype, header or number of channels is another"
        )
    return snapshots


def _framed(
    content: Bytes, options: ReadOptions, shape: tuple[int, int, int], stride: int
) -> Stored:
    """[frames, snapshots, channels]; with lanes that run along time, snapshots take two axes."""
    (frames, length, channels), dtype = shape, sample_dtype(options.datatype)
    size, start = dtype.itemsize, options.header_bytes
    planar = options.layout == "sensors_first"
    steps = (size, length * size) if planar else (channels * size, size)
    if options.iq != "lanes":
        return stored.flat(content, start, shape, dtype, strides=(stride, *steps))
    lanes, part = options.lanes or channels, size // 2
    if planar and (not options.lanes or length % lanes):
        raise ValueError(
            f"with {setting('read.layout', 'sensors_first')}, {key('read.lanes')} must say how "
            f"many I come before their Q, and divide the {length} snapshots of a frame: 2 for a "
            f"DCA1000 on two lanes, or {length} if a channel's I all come first"
        )
    if not planar and lanes != channels:
        raise ValueError(
            f"{key('read.lanes')} must be the {channels} channels, unless the layout is "
            "sensors_first"
        )
    extent = (frames, length // lanes, lanes, channels) if planar else shape
    strides = (stride, lanes * size, part, steps[1]) if planar else (stride, steps[0], part)
    parts = (
        stored.flat(content, start + k * lanes * part, extent, dtype[0], strides=strides)
        for k in (0, 1)
    )
    return stored.from_parts("", *parts)


def _covariances(path: HeldFile, options: ReadOptions, channels: int | None) -> Stored:
    """One matrix or several, row by row."""
    size, dtype = path.size, sample_dtype(options.datatype)
    options.require_only(("datatype", "header_bytes"), "a raw covariance")
    m = channels or math.isqrt(max(size - options.header_bytes, 0) // dtype.itemsize) or 1
    stride = options.header_bytes + m * m * dtype.itemsize
    if size % stride:
        raise ValueError(
            f"its {size} bytes are not a whole number of {m} × {m} {options.datatype} matrices; "
            f"check {key('read.datatype')}, and give the matrix's size as {key('read.channels')}"
        )
    return _framed(path.mapped, options, (size // stride, m, m), stride)


def _open_kraken(path: HeldFile, options: ReadOptions) -> Stored:
    found, frame = kraken.open_kraken(path)
    stated = {
        "datatype": kraken.DATATYPE,
        "header_bytes": kraken.HEADER_BYTES,
        "frame": frame,
        "layout": "sensors_first",
        "iq": "pairs",
    }
    for name, value in stated.items():
        if getattr(options, name) not in (value, getattr(ReadOptions, name)):
            says = setting(f"read.{name}", value)
            raise needless(f"its KrakenSDR header says {says}", f"read.{name}")
    return found


def _open_samples(path: HeldFile, options: ReadOptions, channels: int) -> Stored:
    size, dtype = path.size, sample_dtype(options.datatype)
    length = options.frame or whole_snapshots(
        size - options.header_bytes, options.datatype, channels
    )
    stride = options.header_bytes + length * channels * dtype.itemsize
    if size % stride:
        raise ValueError(
            f"its {size} bytes are not a whole number of frames of {stride} bytes; check "
            f"{key('read.header_bytes')}, {key('read.frame')}, {key('read.datatype')} and the "
            "number of channels. If it is only truncated, keep its first "
            f"{size // stride * stride} bytes"
        )
    return _framed(path.mapped, options, (size // stride, length, channels), stride)


def open_raw(path: HeldFile, options: ReadOptions, channels: int | None) -> Stored:
    if kraken.is_kraken(path):
        found = _open_kraken(path, options)
    elif options.iq != "auto" and not sample_dtype(options.datatype).names:
        raise ValueError(
            f"{key('read.iq')} goes with a complex {key('read.datatype')}, not {options.datatype}"
        )
    elif options.layout == "covariance":
        found = _covariances(path, options, channels)
    elif channels is None:
        raise ValueError(
            f"a raw file does not say how many channels it has; give {key('read.channels')}"
        )
    else:
        found = _open_samples(path, options, channels)
    facts = found.facts if found.facts.datatype else Facts(options.datatype)
    if len(found.shape) > 2 and found.shape[0] == 1:
        found = _first_frame(found)
    return replace(found, sensor_axis=len(found.shape) - 1, full_scale=True, facts=facts)


def _first_frame(frames: Stored) -> Stored:
    return replace(
        frames, shape=frames.shape[1:], read=lambda index: frames.read((slice(1), *index))[0]
    )
