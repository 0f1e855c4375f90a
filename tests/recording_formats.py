"""Writers for every form in which a recording may be saved, none using the package."""

import json
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import scipy.io

DATATYPES = [
    f"c{kind}_{order}e" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in "lb"
]
DATATYPES += ["ci8", "cu8"]


def pairs(x, dtype):
    """I and Q as a last axis, with the offset that an unsigned type carries."""
    dtype = np.dtype(dtype)
    offset = 2.0 ** (8 * dtype.itemsize - 1) * (dtype.kind == "u")
    return (np.stack([x.real, x.imag], -1).astype(float) + offset).astype(dtype)


def part_of(datatype):
    name, _, order = datatype[1:].partition("_")
    return np.dtype(f"{'>' if order == 'be' else '<'}{name[0]}{int(name[1:]) // 8}")


def full_scale(datatype):
    part = part_of(datatype)
    return 1.0 if part.kind == "f" else 2.0 ** (8 * part.itemsize - 1)


def save_v73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            if values.dtype.kind == "c":
                part = values.real.dtype
                values = np.ascontiguousarray(values).view([("real", part), ("imag", part)])
            file.create_dataset(name, data=values.T, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_array(path, form, **variables):
    """`form` is the file's extension, or a variant of one."""
    with path.open("wb") as file:
        if form == "npy":
            np.save(file, *variables.values())
        elif form.startswith("npz"):
            (np.savez if form == "npz" else np.savez_compressed)(file, **variables)
        elif form == "csv":
            np.savetxt(file, *variables.values(), delimiter=",")
        elif form == "mat4":
            scipy.io.savemat(file, variables, format="4")
        elif form != "mat73":
            scipy.io.savemat(file, variables, do_compression=form == "mat7")
    if form == "mat73":
        save_v73(path, **variables)
    return path


ARRAY_FORMS = ["npy", "npz", "npz compressed", "mat5", "mat7", "mat73"]


def save_sigmf(stem, x, datatype, archive="", **fields):
    """x is [snapshots, channels]. Gives the metadata's path, or the archive's."""
    data, meta = stem.with_suffix(".sigmf-data"), stem.with_suffix(".sigmf-meta")
    pairs(x, part_of(datatype)).tofile(data)
    described = {
        "datatype": datatype,
        "num_channels": x.shape[1],
        "version": "1.2.0",
        "sample_rate": 1e6,
    }
    described = {f"core:{key}": value for key, value in (described | fields).items()}
    captures = [{"core:sample_start": 0, "core:frequency": 1e8}]
    meta.write_text(json.dumps({"global": described, "captures": captures, "annotations": []}))
    if not archive:
        return meta
    packed = stem.with_suffix(archive)
    zipped = archive.endswith("zip")
    with (
        zipfile.ZipFile(packed, "w") if zipped else tarfile.open(packed, f"w:{archive[7:]}") as file
    ):
        for path in (data, meta):
            (file.write if zipped else file.add)(path, f"{stem.name}/{path.name}")
    for path in (data, meta):
        path.unlink()
    return packed


def kraken_frame(x, kind=0, overdrive=0, aligned=True, rate=2_400_000, number=0):
    """With the format string of the firmware's iq_header.py."""
    fields = [
        0x2BF7B95A,
        kind,
        b"k5",
        0,
        x.shape[1],
        0,
        433_900_000,
        rate,
        rate,
        len(x),
        0,
        number,
        number,
        0,
    ]
    fields += [3, 32, overdrive, *[0] * 32, aligned, aligned, 6 if aligned else 1, 0]
    header = struct.pack("II16sIIIQQQIQIIQIII" + "I" * 36, *fields)
    return header.ljust(1024, b"\0") + x.T.astype("<c8").tobytes()
