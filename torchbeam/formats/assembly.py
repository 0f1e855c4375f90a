"""From files to one recording: which channels lie side by side, and which parts follow on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchbeam.formats import captures
from torchbeam.formats.captures import Stretch
from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.kraken import NoSamples
from torchbeam.formats.layout import Wanted
from torchbeam.formats.opening import Input, held, open_file
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.formats.recording import Group, Recording, Source
from torchbeam.formats.stored import Stored
from torchbeam.formats.variables import find_tables
from torchbeam.settings import checks, notices
from torchbeam.settings.messages import Refusal, Remedy, key, needless

_WHOLE = Stretch()


def _stated_channels(array: Stored, options: ReadOptions) -> int | None:
    """What a format that fixes its layout says."""
    if array.sensor_axis is None:
        return None
    count = array.shape[array.sensor_axis]
    return count // 2 if options.iq != "auto" and not array.full_scale else count


def _name(source: Input) -> Path:
    if isinstance(source, np.ndarray):
        return Path("x")
    return source.given if isinstance(source, HeldFile) else source


def _groups_in(source: Input, wanted: Wanted | None, options: ReadOptions) -> list[Group]:
    path = _name(source)
    file = None if isinstance(source, np.ndarray) else held(source)
    channels = wanted.channels if wanted and wanted.exactly else None
    kind, arrays = open_file(file or source, options, channels)
    if arrays and (stated := _stated_channels(arrays[0], options)):
        if options.channels not in (None, stated):
            raise needless(f"it has {stated} channels", "read.channels")
        plain = replace(options, variable=None)
        tables = [
            find_tables([a], Wanted(_stated_channels(a, options) or 1), plain)[0] for a in arrays
        ]
    elif wanted is None:
        raise ValueError(
            f"{key('array.sensors')} is missing; give the number of channels, or "
            f"{key('array.positions')}"
        )
    else:
        tables = find_tables(arrays, wanted, options)
    groups = []
    for row in tables:
        if len({(table.channels, table.is_complex, table.is_covariance) for table in row}) > 1:
            raise ValueError(
                f"the variables that {key('read.variable')} joins differ in kind; narrow the "
                "pattern"
            )
        first = (row[0] if kind == "audio" else row[0].unwrapped()).with_zero()
        if first.wrap:
            notices.warn(
                f"{path} holds signed counts that were stored as unsigned, so negative ones have "
                f"wrapped round to just below {first.wrap:.0f}; that is undone"
            )
        alike = (replace(table, zero=first.zero, wrap=first.wrap) for table in row)
        groups.append(Group([Source(path, kind, table, file) for table in alike]))
    return groups


def _groups_of_all(
    paths: Sequence[Input], wanted: Wanted | None, options: ReadOptions
) -> list[Group]:
    groups = []
    without_samples = []
    for path in paths:
        with checks.within(f"{_name(path)}: "):
            try:
                groups += _groups_in(path, wanted, options)
            except NoSamples:
                without_samples.append(_name(path))
                if len(without_samples) == len(paths):
                    raise
    if without_samples:
        notices.warn(
            f"{len(without_samples)} of the files, such as {without_samples[0]}, have only dummy "
            "frames, without samples; they are passed over"
        )
    return groups


def _facts_of(group: Group) -> Facts:
    parts = zip(group.sources, group.edges, strict=False)
    moved = [
        replace(c, start=c.start + edge)
        for source, edge in parts
        for c in source.table.facts.captures
    ]
    return replace(group.table.facts, captures=tuple(moved))


def _arranged(groups: list[Group], needed: int | None) -> list[Group]:
    places = [group.table.facts.first_channel for group in groups]
    if None not in places and len(set(places)) == len(places):
        return sorted(groups, key=lambda group: group.table.facts.first_channel or 0)
    counts = {group.table.channels for group in groups}
    kinds = {source.format for group in groups for source in group.sources}
    # Files that each hold the whole array are its frames, one after another.
    if (
        len(counts) == 1
        and min(counts) > 1
        and min(counts) >= (needed or 0)
        and not kinds & {"sigmf"}
    ):
        facts = [group.table.facts for group in groups]
        if len({own.sample_rate for own in facts if not own.is_calibration}) > 1:
            raise ValueError("the files differ in sample rate; give files of one recording")
        return [Group([source for group in groups for source in group.sources])]
    return groups


def _common_length(groups: list[Group], names: list[str], stretch: Stretch) -> int:
    lengths = [group.edges[-1] for group in groups]
    shortest = min(lengths)
    if shortest < max(lengths) and not (
        stretch.length and stretch.start + stretch.length <= shortest
    ):
        short, long = (names[lengths.index(pick(lengths))] for pick in (min, max))
        cut = Remedy.to_set("count", max(shortest - stretch.start, 1))
        raise Refusal(
            f"the channels differ in length: {short} has {shortest} samples and {long} has "
            f"{max(lengths)}; if they start together, set {cut}",
            cut,
        )
    return shortest


def _check_samples(recording: Recording, stretch: Stretch) -> None:
    options, table = recording.options, recording.table
    if len({source.table.is_complex for source in recording.sources}) > 1:
        raise ValueError("some of the files hold real samples and some complex; give one kind")
    if table.is_complex and options.analytic:
        raise needless("its samples are complex already", "read.analytic")
    if table.is_covariance and (stretch.start or stretch.length or options.analytic):
        cause = "the input is a covariance, without samples"
        raise needless(cause, "start", "count", "read.analytic")
    if options.sample_rate and table.facts.sample_rate not in (None, options.sample_rate):
        cause = f"it states a sample rate of {table.facts.sample_rate:g}"
        raise needless(cause, "read.sample_rate")
    if table.is_covariance and options.bad_samples != "refuse":
        notices.warn(f"{key('read.bad_samples')} has no meaning for a covariance")


def open_recording(
    paths: Sequence[Input],
    sensors: int | None,
    channels: Sequence[int] | None,
    options: ReadOptions,
    stretch: Stretch = _WHOLE,
) -> Recording:
    """Without `sensors`, the files must say how many channels they have."""
    needed = sensors if channels is None else max(channels) + 1
    wanted = Wanted(needed, exactly=channels is None) if needed else None
    if options.channels or len(paths) > 1:
        wanted = Wanted(options.channels or 1)
    groups = _arranged(_groups_of_all(paths, wanted, options), needed)
    available = sum(group.table.channels for group in groups)
    if available == 1:
        raise ValueError(
            "the input is mono, and one channel cannot be beamformed; give all the channels"
        )
    if channels is None and sensors not in (None, available):
        raise ValueError(
            f"the input has {available} channels, but the array has {sensors} sensors; check "
            f"{key('array.sensors')} or {key('array.positions')}, or pick some with channels=[...]"
        )
    if channels is not None and max(channels) >= available:
        raise ValueError(f"channels must be from 0 to {available - 1}; got {list(channels)}")
    if len(channels or range(available)) > MOST_CHANNELS:
        raise ValueError(
            f"the input has more than the limit of {MOST_CHANNELS} channels; pick some with "
            "channels=[...]"
        )
    names = [f"{g.sources[0].path} {g.table.stored.name}".strip() for g in groups]
    facts = [_facts_of(group) for group in groups]
    pieces = captures.pieces_of(facts, _common_length(groups, names, stretch))
    captures.require_together(names, facts, pieces)
    with checks.within(f"{_name(paths[0])}: "):
        pieces = captures.choose(pieces, options.capture, stretch)
        recording = Recording(groups, pieces, list(channels or range(available)), options)
        _check_samples(recording, stretch)
    return recording
