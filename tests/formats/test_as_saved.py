"""Files as devices, pipes and spreadsheets leave them."""

import json
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from helpers import gaussian, steering
from numpy.testing import assert_allclose, assert_array_equal
from reading import X, read
from recording_formats import kraken_frame, save_sigmf

import torchbeam as tb
from experiments.examples.make_talk import talk
from torchbeam.formats import mat5_files
from torchbeam.formats.boards import BOARDS
from torchbeam.formats.gain_lists import listed_gains

SOUND = np.random.default_rng(0).integers(-9000, 9000, (20_000, 4)) / 32768


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sound_file(name, **options):
    soundfile.write(name, SOUND, 16_000, **options)
    return Path(name), bytearray(Path(name).read_bytes())


@pytest.mark.parametrize("stated", [0, 4000])
@pytest.mark.parametrize("kind", ["WAV", "RF64"])
def test_a_wav_that_was_never_closed(kind, stated):
    path, content = sound_file("a.wav", format=kind)
    at = content.index(b"data") + 4 if kind == "WAV" else content.index(b"ds64") + 16
    content[at : at + 4] = stated.to_bytes(4, "little")
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="holds 20000 samples, though"):
        assert_array_equal(read(path).real, SOUND)


def test_chunks_after_the_samples_are_no_samples():
    path, content = sound_file("a.wav")
    path.write_bytes(content + b"LIST" + struct.pack("<I", 100) + bytes(100))
    assert_array_equal(read(path).real, SOUND)


@pytest.mark.parametrize(
    ("name", "kind"), [("a.wav", "WAV"), ("a.wav", "RF64"), ("a.flac", "FLAC")]
)
def test_a_file_that_was_cut_off(name, kind):
    path, content = sound_file(name, format=kind)
    path.write_bytes(content[: len(content) * 2 // 3])
    with pytest.warns(UserWarning, match="of the 20000 .*truncated"):
        x = read(path).real
    assert len(x) > 9000
    assert_array_equal(x, SOUND[: len(x)])


def test_a_flac_from_a_pipe():
    path, content = sound_file("a.flac")
    content[21:26] = bytes([content[21] & 0xF0, 0, 0, 0, 0])
    path.write_bytes(content)
    assert_array_equal(read(path).real, SOUND)


def test_kraken_frames_of_any_length_with_their_flags():
    frames = [
        kraken_frame(0 * X, aligned=False),
        kraken_frame(X[:20], overdrive=0b1001),
        kraken_frame(X[:0], kind=1),
        kraken_frame(X[20:]),
        kraken_frame(X)[:-9],
    ]
    Path("a.iqf").write_bytes(b"".join(frames))
    with pytest.warns(UserWarning) as said:
        assert_array_equal(read(Path("a.iqf")), X)
        assert tb.locate(tb.load("a.iqf", sensors=4)).summary["clipped_channels"] == [0, 3]
    assert all(
        any(w in str(m.message) for m in said) for w in ("truncated", "aligned", "overdrive")
    )


@pytest.mark.parametrize("shift", [2, 5])
def test_a_preset_whose_channels_have_moved(shift):
    x = talk(np.pad(BOARDS["respeaker_pi_6"].positions_mm, ((0, 0), (0, 1))) / 1000, seconds=2)[0]
    soundfile.write("a.wav", np.roll(np.pad(x, ((0, 0), (0, 2))), shift, 1), 16_000)
    with pytest.warns(UserWarning, match=rf"channels=\[{shift},"):
        found = tb.locate(tb.load("a.wav", preset="respeaker_pi_6"))
    assert sorted(found.azimuth_deg % 360) == pytest.approx([70, 180], abs=3)


def test_a_file_without_a_number_comes_first():
    for k, name in enumerate(["Track", "Track-2", "Track-3", "Track-10"]):
        np.save(name, X[:, k])
    assert_array_equal(tb.load("Track*.npy", sensors=4).recording.read(0, 50).T, X)


def table(header, row):
    Path("a.csv").write_text(
        "\n".join([*header, *(",".join(map(str, row(n, x))) for n, x in enumerate(X))])
    )
    return Path("a.csv")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            ["Q0,I0,Q1,I1,Q2,I2,Q3,I3", "V,V,V,V,V,V,V,V"],
            lambda n, x: np.c_[x.imag, x.real].ravel(),
        ),
        (["a,b,time,c,d,label"], lambda n, x: [*x[:2], n // 3, *x[2:], "run one"]),
        ([], lambda n, x: [*x[:3], f"12:00:{n:02}", x[3], 0.25 * n, "ok"]),
    ],
)
def test_units_times_and_labels_anywhere(header, row):
    assert_array_equal(read(table(header, row)), X)


def test_numbered_columns_out_of_order():
    with pytest.warns(UserWarning, match="in the order"):
        assert_array_equal(read(table(["ch1,ch3,ch2,ch4"], lambda n, x: x[[0, 2, 1, 3]])), X)


@pytest.mark.parametrize(
    ("text", "gains"),
    [
        ("channel,gain (dB)\n0,0\n1,-20\n2,20", [1, 0.1, 10]),
        ("ch;gain;phase\n-;dB;deg\n2;0;90\n1;20;0\n3;0;180", [10, 1j, -1]),
        ("re,im\n1,0\n0,2\n3,-1", [1, 2j, 3 - 1j]),
        ("1+2i\n2\n3", [1 + 2j, 2, 3]),
        ("1,0.5\n0.8,2\n3,1", "name its columns"),
        ("gain (dB),phase (deg)\n,0\n1,2\n1,3", "does not start with a number"),
        ("gain,phase (deg)\n1,0\n-1,2\n1,3", "may be in dB"),
        ("gain,phase\n1,0\n1,2\n1,3", "states no unit"),
    ],
)
def test_lists_of_gains(text, gains):
    Path("g.csv").write_text(text)
    if isinstance(gains, str):
        with pytest.raises(ValueError, match=gains):
            listed_gains(Path("g.csv"), 3)
    else:
        assert_allclose(listed_gains(Path("g.csv"), 3), gains, atol=1e-12)


def test_gains_with_fields_re_and_im():
    np.save("g.npy", np.array([(1, 2), (3, 4)], [("re", "f4"), ("im", "f4")]))
    assert listed_gains(Path("g.npy"), 2).tolist() == [1 + 2j, 3 + 4j]


@pytest.mark.parametrize("size", [3, 2000])
def test_counts_that_wrapped_and_healthy_unsigned_ones(size):
    x = np.round(size * gaussian(np.random.default_rng(0), 400, 4))
    np.save("wrapped.npy", x.real % 65536 + 1j * (x.imag % 65536))
    with pytest.warns(UserWarning, match="wrapped"):
        assert_array_equal(read(Path("wrapped.npy")), x)
    for healthy in (x + (1 + 1j) * 32768, np.clip(40 * x.real + 32768, 0, 65535) + 0j):
        np.save("healthy.npy", healthy)
        assert_array_equal(read(Path("healthy.npy")), healthy)


@pytest.mark.parametrize(
    ("attitude", "expected"),
    [
        ({"spatial:aperture_azimuth": 100, "spatial:aperture_rotation": 180}, (130, 0)),
        ({"spatial:aperture_bearing": {"azimuth": 100, "elevation": 90}}, (10, 60)),
    ],
)
def test_an_aperture_that_is_not_upright(attitude, expected):
    points = tb.Array.rectangular(3, 3, 0.4).positions[:, [2, 0, 1]]
    rng = np.random.default_rng(0)
    x = 30 * np.outer(gaussian(rng, 500), tb.Array(points).steering(30.0)) + gaussian(rng, 500, 9)
    meta = save_sigmf(Path("a"), x, "cf32_le")
    content, geometry = json.loads(meta.read_text()), [{"point": p} for p in points.tolist()]
    content["captures"][0] |= {
        "core:frequency": 299792458,
        "spatial:element_geometry": geometry,
    } | attitude
    meta.write_text(json.dumps(content))
    summary = tb.locate(tb.load(meta)).summary
    assert (*summary["peaks_bearing_deg"], *summary["peaks_above_horizon_deg"]) == pytest.approx(
        expected, abs=1
    )


def test_a_mat_file_whose_end_was_zeroed():
    x = np.outer(gaussian(np.random.default_rng(0), 500), steering(60, 4))
    scipy.io.savemat("a.mat", {"x": x}, do_compression=True)
    content = Path("a.mat").read_bytes()
    for zeros in (4096, 700, 40, 3):
        Path("a.mat").write_bytes(content[:-zeros] + bytes(zeros))
        with pytest.raises((ValueError, UserWarning), match="truncated or damaged"):
            read(Path("a.mat"))


def test_a_cell_of_frames_is_inflated_a_fixed_number_of_times(monkeypatch):
    frames, opened, start = np.empty(25, object), [], mat5_files._Cursor.__init__
    frames[:] = [X + k for k in range(25)]
    scipy.io.savemat("a.mat", {"c": frames}, do_compression=True)
    monkeypatch.setattr(mat5_files._Cursor, "__init__", lambda *a: (opened.append(1), start(*a))[1])
    assert_array_equal(read(Path("a.mat"), variable="c.*"), np.vstack(frames))
    assert len(opened) <= 3


def test_hdf5_with_a_rate_huge_references_and_large_chunks():
    x = np.random.default_rng(0).standard_normal((4, 150_000))
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", data=x, chunks=(1, 150_000), compression="lzf").attrs[
            "sample_freq"
        ] = 8e3
        file.create_dataset("r", (10**8,), h5py.ref_dtype)
    assert tb.load("a.h5", sensors=4, spacing=0.1).sample_rate == 8000
    assert_array_equal(read(Path("a.h5")).real, x.T)
    with pytest.raises(ValueError, match="limit_gb"):
        read(Path("a.h5"), limit_gb=0.002)


def test_a_zip_member_that_could_expand_without_limit():
    np.save("x.npy", X)
    with zipfile.ZipFile("a.npz", "w", zipfile.ZIP_BZIP2) as archive:
        archive.write("x.npy")
    with pytest.raises(ValueError, match="bzip2"):
        read(Path("a.npz"))
