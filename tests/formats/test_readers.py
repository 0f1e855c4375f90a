"""The same samples, however they were saved; and one message for a file that will not do."""

import contextlib
import hashlib
import json
import pickle
import sys
import warnings

import numpy as np
import pytest
import scipy.signal
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import X, read
from recording_formats import (
    ARRAY_FORMS,
    DATATYPES,
    full_scale,
    pairs,
    part_of,
    save_array,
    save_sigmf,
)

from torchbeam.formats.assembly import open_recording
from torchbeam.formats.opening import open_file
from torchbeam.formats.options import ReadOptions


def named(folder, form):
    return folder / f"capture.{form[:3]}"


@pytest.mark.parametrize("form", ARRAY_FORMS)
@given(
    dtype=st.sampled_from(
        ["<c8", ">c8", "<c16", "i1", "u1", "<i2", ">i2", ">u2", "<u4", "<f4", ">f8"]
    ),
    sensors=st.integers(2, 4),
    transposed=st.booleans(),
    order=st.sampled_from("CF"),
)
def test_arrays_round_trip(tmp_path_factory, form, dtype, sensors, transposed, order):
    x = X[:, :sensors].T if transposed else X[:, :sensors]
    values = x.astype(dtype) if "c" in dtype else pairs(x, dtype)
    path = save_array(
        named(tmp_path_factory.mktemp("a"), form), form, x=np.asarray(values, order=order)
    )
    before = path.read_bytes()
    assert_array_equal(read(path, sensors=sensors), X[:, :sensors])
    assert path.read_bytes() == before


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_sigmf_datatype_reads_as_the_sigmf_package_reads_it(tmp_path, datatype):
    meta = save_sigmf(tmp_path / "a", X, datatype)
    ours = read(meta)
    assert_array_equal(ours * full_scale(datatype), X)
    assert_allclose(ours, sigmf.sigmffile.fromfile(str(meta)).read_samples(), atol=1e-7)
    assert_array_equal(
        read(meta.with_suffix(".sigmf-data").rename(tmp_path / "a.bin"), datatype=datatype), ours
    )


@pytest.mark.parametrize("archive", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_sigmf_archives(tmp_path, archive):
    checksum = hashlib.sha512(pairs(X, "<i2").tobytes()).hexdigest()
    path = save_sigmf(tmp_path / "a", X, "ci16_le", archive, sha512=checksum)
    assert_array_equal(read(path) * 2**15, X)
    path.write_bytes(path.read_bytes()[:700] if archive == ".sigmf" else path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_upper_case_extensions(tmp_path):
    save_sigmf(tmp_path / "a", X, "cf32_le")
    for form in ("npy", "mat5"):
        save_array(named(tmp_path, form), form, x=X)
    for path in [path.rename(path.with_name(path.name.upper())) for path in tmp_path.iterdir()]:
        assert_array_equal(read(path), X)


def test_one_file_for_each_channel(tmp_path):
    forms = ["npy", "mat5", "mat73", "npz"]
    columns = [X[:, 0], X[:, 1], X[:, 2:3], pairs(X[:, 3], "i2")]
    paths = [
        save_array(tmp_path / f"{k}.{f[:3]}", f, x=c)
        for k, (f, c) in enumerate(zip(forms, columns, strict=True))
    ]
    assert_array_equal(read(*paths), X)
    save_array(paths[0], "npy", x=X[:-1, 0])
    with pytest.raises(ValueError, match="differ in length.*49.*50"):
        read(*paths)


def test_channels_are_chosen_and_reordered(tmp_path):
    path = save_array(tmp_path / "a.npy", "npy", x=X.T)
    assert_array_equal(read(path, sensors=2, pick=[2, 0]), X[:, [2, 0]])


@pytest.mark.parametrize("form", ARRAY_FORMS[1:])
def test_the_only_variable_that_fits_is_taken(tmp_path, form):
    others = {"positions": np.ones((4, 3)), "weights": X[:2].T, "time": np.arange(50.0)}
    path = save_array(named(tmp_path, form), form, x=X, **others)
    assert_array_equal(read(path), X)
    save_array(path, form, x=X, y=2 * X.T, **others)
    with pytest.raises(ValueError, match=r"x \[50, 4\], y \[4, 50\].*read.variable"):
        read(path)
    assert_array_equal(read(path, variable="y"), 2 * X)


def test_the_analytic_signal_agrees_with_scipy(tmp_path):
    n = np.arange(3000)[:, None]
    real = np.cos(0.7 * n + np.arange(4)) + np.sin(2 * n)
    real *= scipy.signal.windows.hann(3000)[:, None]
    path = save_array(tmp_path / "a.npy", "npy", x=real)
    assert_allclose(read(path, analytic=True), scipy.signal.hilbert(real, axis=0), atol=1e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (X[:4], r"both axes of \[4, 4\].*read.layout"),
        (X[:, :3], r"\[50, 3\].*4 channels"),
        (X[:0], "empty"),
        (np.array([{"a": 1}]), "pickled"),
        (np.full((50, 4), "a"), "numbers"),
    ],
)
def test_arrays_that_do_not_fit(tmp_path, values, message):
    with pytest.raises(ValueError, match=message):
        read(save_array(tmp_path / "a.npy", "npy", x=values))


def test_a_square_array_takes_its_layout_from_the_option(tmp_path):
    path = save_array(tmp_path / "a.npy", "npy", x=X[:4])
    assert_array_equal(read(path, layout="sensors_first"), X[:4].T)


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").mkdir, ()

    (tmp_path / "a.npy").write_bytes(pickle.dumps(Marker()))
    for path in (tmp_path / "a.npy", save_array(tmp_path / "a.npz", "npz", x=np.array([Marker()]))):
        with pytest.raises(ValueError, match="pickle"):
            read(path)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("form", ARRAY_FORMS)
@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.97])
def test_truncated_files(tmp_path, form, kept):
    path = save_array(named(tmp_path, form), form, x=X)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated" if kept else "empty"):
        read(path)


def test_sizes_are_refused_before_they_are_allocated(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**13, 4)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="more data than the file holds"):
        read(tmp_path / "a.npy")
    for form in ("npz compressed", "mat7"):
        with pytest.raises(ValueError, match="read.limit_gb"):
            read(save_array(named(tmp_path, form), form, x=X), limit_gb=1e-6)


def test_faults_in_a_sigmf_pair(tmp_path):
    meta = save_sigmf(tmp_path / "a", X, "ci16_le", sha512="0" * 128)
    data = meta.with_suffix(".sigmf-data")
    with pytest.raises(ValueError, match="read.checksum=false"):
        read(meta)
    assert_array_equal(read(data, checksum=False) * 2**15, X)
    data.write_bytes(data.read_bytes()[:-2])
    with pytest.raises(ValueError, match="whole number of snapshots"):
        read(meta)
    meta.unlink()
    with pytest.raises(ValueError, match="partner a.sigmf-meta is missing"):
        read(data)


def test_a_raw_file_needs_its_datatype(tmp_path):
    pairs(X, part_of("cu8")).tofile(tmp_path / "a.iq")
    for options, message in (({}, "read.datatype"), ({"datatype": "int16"}, "ci16_le")):
        with pytest.raises(ValueError, match=message):
            read(tmp_path / "a.iq", **options)


@pytest.mark.parametrize(("module", "extra"), [("h5py", "mat"), ("sigmf", "sigmf")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, extra):
    form = {"h5py": "mat73"}.get(module)
    path = (
        save_array(tmp_path / "a.mat", form, x=X) if form else save_sigmf(tmp_path / "a", X, "cu8")
    )
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf'pip install "\.\[{extra}\]"'):
        read(path)


def read_or_refused(path):
    """Any other exception fails the test."""
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert read(path).shape[1] == 4


@pytest.mark.parametrize("form", [*ARRAY_FORMS, "mat4", "csv", ".sigmf", ".sigmf.gz", ".sigmf.zip"])
@given(edits=st.lists(st.tuples(st.integers(0, 2200), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_bytes_are_read_or_refused(tmp_path_factory, form, edits):
    folder = tmp_path_factory.getbasetemp()
    if form.startswith("."):
        path = save_sigmf(folder / "fuzz", X[:6], "cu8", form)
    elif form in ("mat5", "mat7"):
        path = save_array(
            named(folder, form), form, s={"x": X[:6], "c": np.array(["a", 1], object)}
        )
    else:
        path = save_array(named(folder, form), form, x=X[:6])
    content = bytearray(path.read_bytes())
    for place, value in edits:
        content[place % len(content)] = value
    path.write_bytes(content)
    read_or_refused(path)


KEYS = "datatype num_channels offset sample_rate sample_start sample_count"
KEYS += " header_bytes trailing_bytes dataset sha512 datetime frequency extensions global_index"
SPATIAL = "channel_index phase_offset calibration element_geometry aperture_bearing"
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["point", "bearing", "azimuth", "name"]), inner)
    ),
    max_leaves=3,
)


@given(
    part=st.sampled_from(["global", "captures", "annotations"]),
    key=st.sampled_from(
        [None, *(f"core:{k}" for k in KEYS.split()), *(f"spatial:{k}" for k in SPATIAL.split())]
    ),
    value=ANY_JSON,
)
def test_damaged_sigmf_metadata_is_read_or_refused(tmp_path_factory, part, key, value):
    path = save_sigmf(tmp_path_factory.getbasetemp() / "fuzz", X, "ci16_le")
    meta = json.loads(path.read_text()) | {"annotations": [{"core:sample_start": 0}]}
    if key is None:
        meta[part] = value
    else:
        (meta[part] if part == "global" else meta[part][0])[key] = value
    path.write_text(json.dumps(meta))
    read_or_refused(path)


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_matlabs_own_files(public_data, version):
    path = public_data / "formats" / f"matjl_complex_{version}.mat"
    recording = open_recording([path, path], 2, None, ReadOptions())
    assert [str(stored) for stored in open_file(path, ReadOptions(), None)[1]] == [
        "imaginary [1, 7]"
    ]
    assert_array_equal(recording.read(0, 7)[0], [1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j])


def test_the_sigmf_logo(public_data):
    path = public_data / "formats" / "sigmf_logo.sigmf-meta"
    expected = sigmf.sigmffile.fromfile(str(path)).read_samples()
    assert_array_equal(read(path, sensors=2, analytic=True).real, expected)
