"""No frame is dropped, and no gap closed, without a word."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from recording_formats import kraken_frame, save_sigmf

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.pipes import Pipe

LINE = tb.Array.ula(4)
X = jammed_bpsk(LINE, 2000)[0].astype(np.complex64)
CALIBRATION = 3
DUMMY = 1
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def load_frames(folder, frames, is_one_file=True):
    for k, content in enumerate([b"".join(frames)] if is_one_file else frames):
        (folder / f"frame_{k}.iqf").write_bytes(content)
    return tb.load(str(folder / "frame_*.iqf"), LINE)


def load_sigmf(folder, captures, keywords=None, **fields):
    path = save_sigmf(folder / "take", X, "cf32_le", **fields)
    stated = [{f"core:{name}": value for name, value in own.items()} for own in captures]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"captures": stated}))
    return tb.load(path, LINE, **keywords or {})


def indices_in_the_output(capture, folder):
    tb.listen(capture, 61, output=folder / "beam.sigmf-data")
    captures = json.loads((folder / "beam.sigmf-meta").read_text())["captures"]
    return [(own["core:sample_start"], own.get("core:global_index")) for own in captures]


@pytest.mark.parametrize("is_one_file", [True, False])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_calibration_frames_keep_the_converters_rate(tmp_path, place, is_one_file):
    frames = [kraken_frame(half, rate=300_000) for half in np.split(X, 2)]
    frames.insert(place, kraken_frame(X[:64], CALIBRATION))
    capture = load_frames(tmp_path, frames, is_one_file)
    assert capture.sample_rate == 300_000
    assert_array_equal(capture.recording.read(0, capture.snapshots).T, X)


@given(st.sets(st.integers(7, 26), min_size=1, max_size=10), st.booleans())
def test_lost_frames_are_counted(tmp_path_factory, numbers, is_one_file):
    frames = [kraken_frame(X[:100], number=number) for number in sorted(numbers)]
    said = load_frames(tmp_path_factory.mktemp("frames"), frames, is_one_file).warnings
    lost = max(numbers) - min(numbers) + 1 - len(numbers)
    assert len(said) == bool(lost)
    assert all(f" {100 * lost} snapshots were lost" in message for message in said)


def test_lost_frames_are_marked_in_a_sigmf_output(tmp_path):
    capture = load_frames(tmp_path, [kraken_frame(X[:500], number=k) for k in (0, 1, 5, 9)])
    assert indices_in_the_output(capture, tmp_path) == [(0, 0), (1000, 2500), (1500, 4500)]


def test_a_file_of_a_dummy_frame_is_passed_over_or_named(tmp_path):
    frames = [kraken_frame(X), kraken_frame(X[:0], DUMMY), kraken_frame(X)]
    capture = load_frames(tmp_path, frames, is_one_file=False)
    assert capture.snapshots == 4000 and "dummy" in str(capture.warnings)
    with pytest.raises(ValueError, match="only a KrakenSDR's dummy frames"):
        tb.load(tmp_path / "frame_1.iqf", LINE)


def through_a_pipe(folder: Path, frames):
    (folder / "pipe").write_bytes(b"".join(frames))
    with (folder / "pipe").open("rb") as file, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        pipe = Pipe(file.fileno(), ReadOptions(), 4)
        snapshots = sum(block.shape[1] for block in pipe.blocks(64))
    return snapshots, dict(pipe.missing_frames), len(said)


def test_a_pipe_tells_once_of_each_kind_of_missing_frame_and_counts_them(tmp_path):
    frames = [kraken_frame(X[:100], number=k, aligned=k not in (2, 3)) for k in (1, 2, 3, 4, 8, 10)]
    frames.append(kraken_frame(X[:100], CALIBRATION, number=11))
    counts = {"unaligned": 2, "lost": 4, "calibration": 1}
    assert through_a_pipe(tmp_path, frames) == (400, counts, 3)
    assert through_a_pipe(tmp_path, frames[:1] * 3) == (300, {}, 0)
    with pytest.raises(ValueError, match="flagged all its frames as not aligned"):
        through_a_pipe(tmp_path, frames[1:3])


@pytest.mark.parametrize("origin", [0, 10**6])
def test_captures_may_count_from_the_offset_or_from_zero(tmp_path, origin):
    captures = [{"sample_start": origin + 1000 * k, "frequency": 4e8 * (k + 1)} for k in range(2)]
    second = load_sigmf(tmp_path, captures, {"capture": 1}, offset=10**6)
    assert_array_equal(second.recording.read(0, second.snapshots).T, X[1000:])
    assert indices_in_the_output(second, tmp_path) == [(0, 10**6 + 1000)]


@pytest.mark.parametrize("number", [int, float])
def test_a_gap_in_sigmf_is_told_and_kept_in_the_output(tmp_path, number):
    places = {0: 0, 1000: 50_000}
    captures = [{"sample_start": number(k), "global_index": number(v)} for k, v in places.items()]
    capture = load_sigmf(tmp_path, captures, {"start": 300}, num_channels=number(4))
    assert "49000 snapshots were lost, in one place, before snapshot 1000" in str(capture.warnings)
    assert indices_in_the_output(capture, tmp_path) == [(0, 300), (700, 50_000)]


def test_an_unbroken_recording_gets_no_index_and_no_warning(tmp_path):
    capture = load_sigmf(tmp_path, [{"sample_start": 0}, {"sample_start": 1000}])
    assert not capture.warnings
    assert indices_in_the_output(capture, tmp_path) == [(0, None), (1000, None)]
