"""Samples among other variables, on several axes, in frames and as text."""

import contextlib
import struct
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reading import X, read
from recording_formats import pairs, save_array, save_v73

from torchbeam.formats.opening import open_file
from torchbeam.formats.options import ReadOptions


@pytest.mark.parametrize("compressed", [False, True])
def test_structs_and_cells_at_any_depth(tmp_path, compressed):
    cell = np.empty(2, object)
    cell[:] = "note", {"iq": X.T, "on": np.array([True])}
    runs = np.array([(X[:20],), (X[20:],)], [("x", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"rec": {"parts": cell}}, do_compression=compressed)
    scipy.io.savemat(tmp_path / "b.mat", {"runs": runs}, do_compression=compressed)
    for name in (None, "rec", "rec.parts{2}.iq", "rec.parts.2.iq"):
        assert_array_equal(read(tmp_path / "a.mat", variable=name), X)
    assert_array_equal(read(tmp_path / "b.mat", variable="runs(2).x"), X[20:])
    assert_array_equal(read(tmp_path / "b.mat", variable="runs.*.x"), X)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def mat5(*matrices):
    head = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    return head + b"".join(element(14, b"".join(parts)) for parts in matrices)


def complex_int16(x):
    flags, shape = (
        element(6, struct.pack("<II", 0x80A, 0)),
        element(5, struct.pack("<ii", *x.shape)),
    )
    return (
        flags,
        shape,
        element(1, b"x"),
        *(element(3, p.astype("<i2").tobytes("F")) for p in (x.real, x.imag)),
    )


def test_an_object_blocks_nothing(tmp_path):
    text = element(6, struct.pack("<II", 17, 0)), element(1, b"s"), element(1, b"MCOS")
    (tmp_path / "a.mat").write_bytes(mat5(text, complex_int16(X)))
    assert_array_equal(read(tmp_path / "a.mat"), X)


def test_the_limit_counts_what_is_really_loaded(tmp_path):
    x = np.tile(X, (4000, 1))
    (tmp_path / "a.mat").write_bytes(mat5(complex_int16(x)))
    stored = open_file(tmp_path / "a.mat", ReadOptions(), None)[1][0]
    tracemalloc.start()
    stored.whole()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(ValueError, match="read.limit_gb"):
        read(tmp_path / "a.mat", limit_gb=0.99 * peak / 1e9)
    assert_array_equal(read(tmp_path / "a.mat", limit_gb=1.5 * peak / 1e9), x)


def test_hdf5_plain_and_matlabs_cells(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/iq"], file["note"], file["loop"] = X, "text", file["/"]
        file.create_dataset("unwritten", (4, 900), complex)
    assert_array_equal(read(tmp_path / "a.h5"), X)
    assert_array_equal(read(tmp_path / "a.h5", variable="/run/iq"), X)
    save_v73(tmp_path / "a.mat", **{"#refs#/a": X[:30], "#refs#/b": X[30:]})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["c"] = np.array([[file[f"#refs#/{name}"].ref for name in "ab"]], h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_array_equal(read(tmp_path / "a.mat", variable="c.*"), X)


@pytest.mark.parametrize("form", ["npz", "mat4", "mat7", "mat73"])
@pytest.mark.parametrize(
    "names", [("I", "Q"), ("rx_re", "rx_im"), ("dataReal", "dataImag"), ("a", "b")]
)
def test_i_and_q_as_two_variables(tmp_path, form, names):
    path = save_array(tmp_path / f"a.{form[:3]}", form, **{names[1]: X.imag, names[0]: X.real})
    assert_array_equal(read(path, variable=list(names)), X)
    if "a" in names:
        with pytest.raises(ValueError, match=r"read.variable=\[I,Q\]"):
            read(path)
    else:
        assert_array_equal(read(path), X)
        assert_array_equal(read(path, variable=names[0]), X)


def test_a_pattern_joins_frames_or_channels_in_natural_order(tmp_path):
    frames = {"f10": X[30:], "f2": X[10:30].T, "f1": X[:10]}
    channels = {f"ch{n}": X[:, k] for k, n in reversed(list(enumerate((1, 2, 10, 11))))}
    path = save_array(tmp_path / "a.npz", "npz", **frames, **channels)
    assert_array_equal(read(path, variable="f*"), X)
    assert_array_equal(read(path, variable="ch*"), X)


@given(
    lengths=st.lists(st.sampled_from([1, 3, 5, 6]), min_size=1, max_size=3).filter(
        lambda n: max(n) > 1
    ),
    place=st.integers(0, 3),
    form=st.sampled_from(["npy", "mat5", "mat73"]),
)
def test_other_axes_run_on_as_time(tmp_path_factory, lengths, place, form):
    x, order = np.resize(X, (np.prod(lengths), 4)), "C" if form == "npy" else "F"
    cube = np.moveaxis(x.reshape(*lengths, 4, order=order), -1, min(place, len(lengths)))
    path = save_array(tmp_path_factory.getbasetemp() / f"cube.{form[:3]}", form, x=cube)
    assert_array_equal(read(path), x)


def test_an_axis_by_name_and_one_entry_of_another(tmp_path):
    path = save_array(tmp_path / "a.npy", "npy", x=np.stack([X, 2 * X, 3 * X, 4 * X], -1))
    with pytest.raises(ValueError, match=r"axes \[1, 2\].*read.sensor_axis"):
        read(path)
    assert_array_equal(read(path, index={-1: 2}), 3 * X)
    assert_array_equal(read(path, sensor_axis=1, order="F")[50:100], 2 * X)


@given(
    header=st.sampled_from([0, 3, 16]),
    frame=st.sampled_from([2, 10, 50]),
    layout=st.sampled_from(["snapshots_first", "sensors_first"]),
    lanes=st.booleans(),
)
def test_raw_frames(tmp_path_factory, header, frame, layout, lanes):
    path, planar = tmp_path_factory.getbasetemp() / "a.bin", layout == "sensors_first"
    with path.open("wb") as file:
        for x in X.reshape(-1, frame, 4):
            values = pairs(x.T if planar else x, "<i2")
            if lanes:
                values = values.reshape(-1, 2 if planar else 4, 2).swapaxes(1, 2)
            file.write(b"\x7f" * header + values.tobytes())
    keys = {"header_bytes": header, "frame": frame, "layout": layout}
    keys |= {"iq": "lanes", "lanes": 2 if planar else None} if lanes else {}
    assert_array_equal(read(path, datatype="ci16_le", **keys) * 2**15, X)


@pytest.mark.parametrize("padding", [0, 1 << 18])
def test_kraken_frames_describe_themselves(tmp_path, padding):
    paths = [tmp_path / "a.iqf", tmp_path / "b.iqf"]
    frames = []
    for kind, x in ((3, np.ones((25, 4))), (0, X[:25]), (0, X[25:])):
        head = struct.pack("II16sIIIQQQI", 0x2BF7B95A, kind, b"k", 0, 4, 0, 10**8, 1, 10**6, 25)
        frames.append(head.ljust(1024, b"\0") + x.T.astype("<c8").tobytes() + bytes(padding))
    paths[0].write_bytes(frames[0] + frames[1])
    paths[1].write_bytes(frames[2])
    with pytest.warns(UserWarning, match="25 snapshots marked as calibration"):
        assert_array_equal(read(*paths), X)
    with pytest.raises(ValueError, match="header says read.frame=25"):
        read(paths[1], frame=5)


@pytest.mark.parametrize(
    ("bits", "zero"), [(8, 127.5), (8, 128), (12, 2048), (14, 8191.5), (16, 32768)]
)
def test_unsigned_counts_swing_about_their_own_zero(tmp_path, bits, zero):
    counts = np.round(zero + np.random.default_rng(bits).normal(0, 2, (3000, 4, 2)))
    path = save_array(tmp_path / "a.npy", "npy", x=counts.astype("u1" if bits == 8 else "u2"))
    assert_array_equal(read(path), (counts - zero) @ [1, 1j])


def lines(cell, delimiter=",", before=""):
    rows = (
        before.format(n=n) + delimiter.join(cell.format(i=z.real, q=z.imag) for z in row)
        for n, row in enumerate(X / 4)
    )
    return "\n".join(rows) + "\n"


PAIRS = ",".join(f"I{k},Q{k}" for k in range(4)) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        lines("{i:g}{q:+g}i"),
        lines(" ({i:e}{q:+e}j)", " "),
        lines("{i:g} + {q:g}i", "\t").replace("+ -", "- "),
        lines("{i:g}{q:+g}i", ";").replace(".", ","),
        "Capture of 3 May\n\n,a,b,c,d\n" + lines('"{i:g}{q:+g}j"', before="{n},"),
        PAIRS + lines("{i},{q}"),
        "time," + PAIRS + lines("{i},{q}", before="{n}e-3,"),
        "# " + " ".join(f"ch{k}_imag ch{k}_real" for k in range(4)) + "\n" + lines("{q} {i}", " "),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_text(text, encoding, newline="\r\n")
    assert_array_equal(read(tmp_path / "a.csv"), X / 4)


def test_unnamed_columns_of_i_and_q_are_not_paired_in_silence(tmp_path):
    np.savetxt(tmp_path / "pairs.txt", pairs(X, float).reshape(50, 8))
    np.savetxt(tmp_path / "lanes.txt", np.hstack([X.real, X.imag]))
    with pytest.warns(UserWarning, match="read.iq=lanes"):
        assert_array_equal(read(tmp_path / "pairs.txt"), X)
    assert_array_equal(read(tmp_path / "lanes.txt", iq="lanes"), X)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{i:g}{q:+g}i") + "1,2,x,4", "line 51"),
        (lines("{i:g}{q:+g}i") + "1,2,(3),4", "line 51"),
        (lines("{i:g}{q:+g}i") + "1,2,3 4i,4", "line 51"),
        ("1+2i,o+1i,3i,4i\n" + lines("{i:g}{q:+g}i"), "line 1 "),
        ("mag,phase," * 3 + "mag,phase\n" + lines("{i},{q}"), "magnitudes and phases"),
        (PAIRS.replace("Q3", "T") + lines("{i},{q}"), "not all pairs"),
    ],
    ids=range(6),
)
def test_text_that_cannot_be_trusted(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.csv")


@given(
    content=st.text("019.,;+-eij() \t\nIQ#", max_size=80).map(str.encode)
    | st.binary(max_size=80).map(lambda tail: (b"\x5a\xb9\xf7\x2b" + tail).ljust(1088, b"\0")),
    ending=st.sampled_from(["csv", "iqf"]),
)
def test_any_bytes_are_read_or_refused(tmp_path_factory, content, ending):
    path = tmp_path_factory.getbasetemp() / f"fuzz.{ending}"
    path.write_bytes(content)
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert read(path, sensors=2).shape[1] == 2
