"""Inputs stay the files that were opened, and an output is whole or absent."""

import errno
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from recording_formats import save_array, save_sigmf

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from experiments.examples.make_talk import RING, talk
from torchbeam.formats import audio_files, claims, held_files

LINE = tb.Array.ula(4)
X = jammed_bpsk(LINE, 3000)[0].astype(np.complex64)
OTHER = jammed_bpsk(LINE, 3000, 30, 140, seed=1)[0].astype(np.complex64)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def radio():
    return tb.load(X, LINE, sample_rate=1e6)


def sound():
    return tb.load(talk(seconds=0.5)[0], positions_m=RING, sample_rate=16_000)


def saved(form, x):
    """The name, relative to the working folder, and the keywords that it needs."""
    if form == "sigmf":
        return save_sigmf(Path("take"), x, "cf32_le"), {}
    if form == "raw":
        x.tofile("take.bin")
        return "take.bin", {"datatype": "cf32_le"}
    return save_array(Path(f"take.{form[:3]}"), form, x=x), {}


def assert_hears_x(capture):
    expected = tb.listen(tb.load(X, LINE), 61).output
    np.testing.assert_allclose(tb.listen(capture, 61).output, expected, atol=1e-3)


FORMS = ["npy", "npz", "mat5", "mat73", "raw", "sigmf"]


@pytest.mark.parametrize("form", FORMS)
def test_a_capture_ignores_a_file_of_its_name_in_the_next_working_folder(form):
    name, keywords = saved(form, X)
    capture = tb.load(name, LINE, **keywords)
    Path("next").mkdir()
    os.chdir("next")
    saved(form, OTHER)
    assert_hears_x(capture)


@on_linux
@pytest.mark.parametrize("form", FORMS)
def test_a_capture_outlives_the_name_of_its_file(form):
    name, keywords = saved(form, X)
    capture = tb.load(name, LINE, **keywords)
    for path in Path().iterdir():
        path.unlink()
    saved(form, OTHER)
    assert_hears_x(capture)


@pytest.mark.parametrize("most_held", [0, 128])
def test_a_file_that_is_written_over_is_refused_and_one_that_grows_is_not(most_held, monkeypatch):
    monkeypatch.setattr(held_files, "_MOST_HELD", most_held)
    name, keywords = saved("raw", X)
    grown = tb.load(name, LINE, **keywords)
    overwritten = tb.load(name, LINE, **keywords)
    with Path(name).open("ab") as file:
        file.write(OTHER.tobytes())
    assert_hears_x(grown)
    OTHER.tofile(name)
    with pytest.raises(ValueError, match="written over since it was opened; load it again"):
        tb.locate(overwritten)


@on_linux
def test_a_result_saves_its_own_beam_after_its_file_is_replaced(no_drawing):
    heard = tb.listen(radio(), 61, output="beam.npy")
    expected = np.array(heard.output)
    Path("beam.npy").unlink()
    tb.listen(radio(), 110, output="beam.npy")
    heard.save("run")
    assert_array_equal(np.load("run/output.npy"), expected)


@on_linux
def test_a_named_pipe_is_refused_without_waiting_for_a_writer():
    os.mkfifo("take.bin")
    with pytest.raises(ValueError, match="named pipe.*input=-"):
        tb.load("take.bin", LINE, datatype="cf32_le")


@contextmanager
def files_of_at_most(size):
    import resource  # Not on Windows. Python ignores the signal, so a write past the limit fails.

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@on_linux
@pytest.mark.parametrize("missing", [1, 3000, 20_000])
@pytest.mark.parametrize("name", ["beam.npy", "beam.bin", "beam.sigmf-data", "beam.wav"])
def test_a_disk_that_fills_fails_the_call_and_leaves_nothing(name, missing):
    capture = sound() if name.endswith(".wav") else radio()
    tb.listen(capture, 61, output=f"whole_{name}")
    before = set(Path().iterdir())
    size = Path(f"whole_{name}").stat().st_size
    with pytest.raises(OSError, match=name) as failure, files_of_at_most(size - missing):
        tb.listen(capture, 61, output=name)
    assert failure.value.errno == errno.EFBIG
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("name", ["b.mat", "b.h5", "b.csv", "b.npz", "b.flac", "b.cs16", "b.f32"])
def test_an_ending_is_never_given_bytes_of_another_format(name):
    with pytest.raises(ValueError, match="name a .npy"):
        tb.listen(radio(), 61, output=name)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("name", "dtype"), [("beam.cf32", "<c8"), ("beam.cf64", "<c16")])
def test_a_raw_ending_gets_the_datatype_that_it_names(name, dtype):
    tb.listen(radio(), 61, output=name)
    np.testing.assert_allclose(np.fromfile(name, dtype), tb.listen(radio(), 61).output, rtol=1e-6)


@pytest.mark.parametrize("there", ["beam.sigmf-meta", "beam.sigmf-data"])
@pytest.mark.parametrize("asked", ["beam.sigmf-meta", "beam.sigmf-data"])
def test_either_file_of_a_sigmf_pair_takes_the_name(there, asked):
    Path(there).write_text("earlier")
    with pytest.raises(ValueError, match=f"{there} exists"):
        tb.listen(radio(), 61, output=asked)
    assert [path.read_text() for path in Path().iterdir()] == ["earlier"]


@on_linux
def test_a_name_is_taken_from_the_start_of_the_work():
    with claims.claimed([Path("beam.npy").absolute()]) as (draft,):
        with pytest.raises(ValueError, match="being written by another call"):
            tb.listen(radio(), 61, output="beam.npy")
        draft.write_text("the first")
    assert [path.read_text() for path in Path().iterdir()] == ["the first"]


def test_a_file_that_another_program_makes_meanwhile_is_kept():
    with (
        pytest.raises(ValueError, match="exists"),
        claims.claimed([Path("b").absolute()]) as drafts,
    ):
        drafts[0].write_text("ours")
        Path("b").write_text("theirs")
    assert [path.read_text() for path in Path().iterdir()] == ["theirs"]


@pytest.mark.parametrize("form", ["WAV", "RF64"])
def test_libsndfile_reads_our_sound_files(form, monkeypatch):
    if form == "RF64":
        monkeypatch.setattr(audio_files, "_MOST_WAV_BYTES", 1000)
    heard = tb.listen(sound(), 180, output="beam.wav")
    samples, rate = soundfile.read("beam.wav", dtype="float32")
    assert (soundfile.info("beam.wav").format, rate) == (form, 16_000)
    assert_array_equal(samples, heard.output)
