"""What is wrong with a capture is repaired or named, and a sound one draws no warning."""

import contextlib
import json
import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_refused, gaussian, read_summary, steering
from numpy.testing import assert_allclose
from recording_formats import pairs, save_array, save_sigmf

from torchbeam.formats.assembly import open_recording
from torchbeam.formats.options import ReadOptions

pytestmark = pytest.mark.usefixtures("no_drawing")
OUT, N = Path("out"), 2000


def scene(m, *others, seed=0, snr_db=20):
    """A source at 60°, and others as (azimuth, amplitude, is an echo). Also gives what was sent."""
    rng = np.random.default_rng(seed)
    sent = gaussian(rng, N)
    x = np.outer(sent, steering(60, m))
    for azimuth, amplitude, is_echo in others:
        x += amplitude * np.outer(sent if is_echo else gaussian(rng, N), steering(azimuth, m))
    return x * (m * 10 ** (snr_db / 10)) ** 0.5 + gaussian(rng, N, m), sent


def match(sent):
    return abs(np.corrcoef(sent, np.load(OUT / "output.npy"))[0, 1])


@pytest.fixture
def run(apply):
    """Gives the summary, having checked that it holds every warning."""

    def checked(*arguments):
        shutil.rmtree(OUT, ignore_errors=True)
        result = apply(*arguments)
        assert result.status == 0, result.err
        summary = read_summary(OUT)
        assert summary["warnings"] == [line[9:] for line in result.err.splitlines()]
        return summary | {"said": result.err, "printed": result.out}

    return checked


@pytest.mark.parametrize("seed", range(10))
def test_sound_captures_draw_no_warning(run, seed):
    rng = np.random.default_rng(seed)
    m, jammers = rng.choice([4, 5, 8, 16]), rng.permutation([20, 100, 125, 150])[: seed % 3]
    x, _ = scene(
        m,
        *((j, 10 ** rng.uniform(0, 1.2), False) for j in jammers),
        seed=seed,
        snr_db=rng.uniform(0, 30),
    )
    x *= 1 + 0.03 * gaussian(rng, m)
    assert run(x[: rng.choice([200, N])], f"array.sensors={m}", "look=60")["warnings"] == []


@pytest.mark.parametrize(("m", "channel"), [(4, 2), (8, 0)])
@pytest.mark.parametrize("level_db", [-50, -20, -6, 15])
def test_a_channel_of_another_gain_is_repaired(run, m, channel, level_db):
    x, sent = scene(m, (110, 2, False))
    x[:, channel] *= 10 ** (level_db / 20)
    summary = run(x, f"array.sensors={m}", "look=60")
    assert summary["repaired_channels_db"] == {str(channel): pytest.approx(-level_db, abs=0.5)}
    assert summary["peaks_deg"] == pytest.approx([110, 60], abs=0.3) and match(sent) > 0.98


@pytest.mark.parametrize(("signal", "noise"), [(0, 0.1), (0, 1), (0, 100), (0.2, 1)])
def test_a_channel_that_has_lost_its_signal_is_dropped(run, signal, noise):
    x, sent = scene(6, (110, 2, False))
    x[:, 3] = signal * x[:, 3] + noise * gaussian(np.random.default_rng(9), N)
    summary = run(x, "array.sensors=6", "look=60")
    assert summary["dropped_channels"] == [3] and "3" in summary["said"]
    assert summary["peaks_deg"] == pytest.approx([110, 60], abs=0.3) and match(sent) > 0.98


@pytest.mark.parametrize(("m", "echo"), [(6, (110, 0.9j, True)), (12, (35, -0.7, True))])
def test_a_source_that_its_echo_cancels_is_no_success(run, m, echo):
    summary = run(scene(m, echo)[0], f"array.sensors={m}", "look=60")
    assert summary["look_source"] == "cancelled" and "cancelled" in summary["printed"]
    assert "beamformer=self_calibrating" in summary["said"] and not summary["repaired_channels_db"]


@pytest.mark.parametrize("others", [(110, 0.9j, True), (125, 5, False)])
def test_the_advised_beamformer_keeps_it_and_saves_the_gains_that_it_finds(run, others):
    x, sent = scene(8, others, (25, 3, False))
    errors = 1 + 0.12 * gaussian(np.random.default_rng(1), 8) * (not others[2])
    summary = run(x * errors, "array.sensors=8", "look=60", "beamformer=self_calibrating")
    assert summary["look_source"] == "kept" and match(sent) > 0.98 and summary["update_rate"] < 0.05
    if not others[2]:
        shutil.copy(OUT / "gains.npy", "found.npy")
        again = run("capture.npy", "array.sensors=8", "gains=found.npy")
        assert again["peaks_db"][0] > summary["peaks_db"][0] + 10
        run(x.T @ x.conj(), "array.sensors=8", "look=60", "beamformer=self_calibrating")
        assert abs(np.load(OUT / "weights.npy").conj() @ steering(125)) < 1e-2


def test_a_constant_is_kept_and_marked_or_removed(run):
    x, sent = scene(5, snr_db=5)
    summary = run(x + 4 - 3j, "array.sensors=5")
    assert summary["peaks_deg"] == pytest.approx([90, 60], abs=0.5)
    assert summary["peaks_possible_dc"] == [True, False] and "remove_dc=true" in summary["said"]
    summary = run(x + 4 - 3j, "array.sensors=5", "remove_dc=true", "look=60")
    assert summary["peaks_deg"] == pytest.approx([60], abs=0.5) and not summary["warnings"]
    assert abs(np.load(OUT / "output.npy").mean()) < 1e-9


def test_angles_from_broadside_have_matlabs_sign(run):
    rng, theta = np.random.default_rng(0), np.radians([-30, 20])
    sent = gaussian(rng, N, 2)
    x = 10 * sent @ np.exp(1j * np.pi * np.outer(np.sin(theta), np.arange(6))) + gaussian(rng, N, 6)
    summary = run(x, "array.sensors=6", "look=-30")
    assert summary["look_source"] == "no source" and "angles=broadside" in summary["said"]
    keys = ("angles=broadside", "look=-30", "beamformer=block_smi", "constraints.nulls_deg=[50]")
    summary = run(x, "array.sensors=6", *keys)
    assert sorted(summary["peaks_broadside_deg"]) == pytest.approx([-30, 20], abs=0.1)
    assert sorted(summary["peaks_deg"]) == pytest.approx([60, 110], abs=0.1)
    assert match(sent[:, 0]) > 0.98 and "-30.0" in summary["printed"]
    assert abs(np.load(OUT / "weights.npy").conj() @ steering(140, 6)) < 1e-9


def test_aliases_and_a_coarse_grid_are_named(run):
    summary = run(scene(8)[0][:, ::2], "array.sensors=4", "array.spacing=1")
    assert summary["peaks_alias_of"] == [None, 0] and "alias of peak 1" in summary["printed"]
    np.savetxt("wide.csv", np.random.default_rng(0).uniform(0, 900, (8, 2)))
    assert "too coarse" in run(scene(8)[0], "array.positions=wide.csv")["said"]


@pytest.mark.parametrize("cycles", [0.25, 0.1, 0.0371])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_tone_is_not_clipped(run, cycles, dtype):
    x = 900 * np.outer(np.exp(2j * np.pi * cycles * np.arange(N)), steering(60, 4))
    assert (
        run(pairs(x.round() if dtype == "i2" else x, dtype), "array.sensors=4")["clipped_channels"]
        == []
    )


def test_a_wide_band_is_named_and_a_narrow_one_at_the_same_rate_is_not(run):
    keys = ("array.sensors=8", "array.frequency_hz=1500", "array.speed=1500", "array.spacing=0.5")
    assert "too wide" in run(scene(8)[0], *keys, "read.sample_rate=1000")["said"]
    tone = 30 * np.outer(np.exp(0.1j * np.arange(N)), steering(60)) + scene(8, snr_db=-90)[0]
    assert not run(tone, *keys, "read.sample_rate=1000")["warnings"]


@pytest.mark.parametrize("source", [25, "equal"])
@pytest.mark.parametrize("conjugate", [False, True])
def test_gains_from_a_recording_of_one_source(run, source, conjugate):
    rng = np.random.default_rng(3)
    errors = rng.uniform(0.5, 2, 5) * np.exp(2j * np.pi * rng.random(5))
    known = 30 * np.outer(gaussian(rng, N), steering(90 if source == "equal" else source, 5))
    (x, sent), flip = scene(5, (110, 3, False)), np.conj if conjugate else np.array
    np.save("known.npy", errors * flip(known + gaussian(rng, N, 5)))
    keys = ("array.sensors=5", "look=60", f"conjugate={conjugate}")
    summary = run(errors * flip(x), *keys, "gains=known.npy", f"gains_azimuth={source}")
    assert summary["peaks_deg"] == pytest.approx([110, 60], abs=0.3) and match(sent) > 0.98
    shutil.copy(OUT / "gains.npy", "saved.npy")
    assert run("capture.npy", *keys, "gains=saved.npy")["peaks_deg"] == summary["peaks_deg"]


@pytest.mark.parametrize(
    "keys", ["read.layout=sensors_first read.header_bytes=512", "read.iq=lanes"]
)
def test_a_wrong_raw_layout_is_named_with_the_right_one(run, keys):
    values = pairs(scene(4, (130, 2, False))[0], "f4")
    laid_out = (
        values.swapaxes(1, 2).tobytes()
        if "lanes" in keys
        else bytes(512) + values.swapaxes(0, 1).tobytes()
    )
    Path("a.bin").write_bytes(laid_out)
    assert keys in run("a.bin", "array.sensors=4", "read.datatype=cf32_le")["said"]
    summary = run("a.bin", "array.sensors=4", "read.datatype=cf32_le", *keys.split())
    assert summary["peaks_deg"] == pytest.approx([130, 60], abs=0.2) and not summary["warnings"]


def test_a_raw_covariance_and_a_stretch(run):
    x = scene(6)[0]
    np.stack([x.T @ x.conj()] * 3).tofile("r.dat")
    keys = ("array.sensors=6", "read.datatype=cf64_le", "read.layout=covariance")
    assert run("r.dat", *keys)["peaks_deg"] == pytest.approx([60], abs=0.1)
    summary = run(
        np.vstack([x, x.conj(), x]), "array.sensors=6", f"start={N}", f"count={N}", "look=120"
    )
    assert summary["peaks_deg"] == pytest.approx([120], abs=0.1)
    assert len(np.load(OUT / "output.npy")) == N


def edit(meta, captures=None, **fields):
    content = json.loads(meta.read_text())
    content["global"] |= fields
    meta.write_text(json.dumps(content | ({"captures": captures} if captures else {})))
    return meta


def test_a_spatial_collection_gives_its_geometry_phases_and_calibration(run):
    """A line along y, as the extension has it, with a source 25° clockwise of its boresight."""
    rng, y = np.random.default_rng(0), np.array([0.3, 0.15, 0, -0.15, -0.3])
    a = np.exp(2j * np.pi * y / 0.3 * np.sin(np.radians(-25)))
    x = 10 * np.outer(gaussian(rng, N), a) + gaussian(rng, N, 5)
    x[:300] = 30 * gaussian(rng, 300, 1)
    for k in range(5):
        shared = {
            "core:frequency": 299792458 / 0.3,
            "spatial:phase_offset": 50 * k,
            "spatial:aperture_azimuth": 350,
        }
        captures = [
            {"core:sample_start": 0, "spatial:calibration": {"caltype": "xcorr"}},
            {"core:sample_start": 300},
        ]
        meta = save_sigmf(
            Path(f"s{4 - k}"), x[:, k : k + 1] * np.exp(1j * np.radians(50 * k)), "cf32_le"
        )
        edit(meta, [c | shared for c in captures], **{"spatial:channel_index": k})
    streams = [{"name": f"s{k}"} for k in range(5)]
    geometry = [{"point": [0, value, 0]} for value in y]
    Path("all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams, "spatial:element_geometry": geometry}})
    )
    with tarfile.open("packed.sigmf", "w") as archive:
        for path in Path().glob("*.sigmf-*"):
            archive.add(path, f"top/{path.stem}/{path.name}")
    for path in ("all.sigmf-collection", "packed.sigmf"):
        summary = run(path)
        assert summary["peaks_sigmf_azimuth_deg"] == pytest.approx([25], abs=0.1)
        assert summary["peaks_bearing_deg"] == pytest.approx([15], abs=0.1)
        assert summary["snapshots"] == N - 300


def test_captures_with_headers_at_two_frequencies(run, apply):
    x = scene(4)[0]
    meta = save_sigmf(Path("a"), x, "cf32_le")
    halves = (pairs(half, "<f4").tobytes() for half in (x[:900], x[900:].conj()))
    Path("a.sigmf-data").write_bytes(b"".join(b"\x7f" * 5 + half for half in halves))
    edit(
        meta,
        [
            {"core:sample_start": n, "core:frequency": f, "core:header_bytes": 5}
            for n, f in ((0, 1e9), (900, 2e9))
        ],
    )
    assert_refused(apply(meta, "array.sensors=4"), "differ in frequency", "read.capture=1")
    assert run(meta, "array.sensors=4", "read.capture=1")["peaks_deg"] == pytest.approx(
        [120], abs=0.1
    )
    assert run(meta, "array.sensors=4", "count=900")["peaks_deg"] == pytest.approx([60], abs=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"core:sample_rate": 2e6}, "sample rate"),
        ({"captures": [{"core:sample_start": 0, "core:frequency": 2e8}]}, "frequency"),
        ({"captures": [{"core:sample_start": 0, "core:global_index": 7}]}, "start"),
        (
            {"core:extensions": [{"name": "scrambler", "version": "1", "optional": False}]},
            "scrambler",
        ),
    ],
)
def test_sigmf_files_that_cannot_be_trusted(apply, change, words):
    for k, column in enumerate(scene(3)[0].T):
        meta = save_sigmf(Path(f"ch{k}"), column[:, None], "cf32_le")
    edit(meta, **change)
    assert_refused(apply("ch*.sigmf-meta", "array.sensors=3"), words)


READ_KEYS = {
    "variable": "absent",
    "layout": "sensors_first",
    "sensor_axis": 0,
    "index": {0: 1},
    "order": "F",
    "datatype": "ci16_le",
    "channels": 3,
    "header_bytes": 64,
    "frame": 7,
    "iq": "lanes",
    "lanes": 2,
    "capture": 1,
    "sample_rate": 5,
    "analytic": True,
    "limit_gb": 1e-9,
}


@pytest.mark.parametrize("form", ["npy", "npz", "mat4", "mat7", "mat73", "csv", "sigmf", "raw"])
def test_no_read_key_is_accepted_and_ignored(form):
    """Each of these keys is untrue of the file, so it must change what is read, or be named."""
    # The other two tell what to do about a fault, which this file has not.
    assert {*READ_KEYS, "bad_samples", "checksum"} == {
        k for k in vars(ReadOptions()) if k[0] != "_"
    }
    with tempfile.TemporaryDirectory() as folder:
        x, base = scene(4)[0][:60], {}
        if form in ("sigmf", "raw"):
            path = save_sigmf(Path(folder, "a"), x, "cf32_le")
            if form == "raw":
                path, base = path.with_suffix(".sigmf-data"), {"datatype": "cf32_le"}
        else:
            path = save_array(Path(folder, f"a.{form[:3]}"), form, x=x)

        def seen(**keys):
            recording = open_recording([path], 4, None, ReadOptions(**base | keys))
            return recording.read(0, recording.snapshots).tobytes(), recording.facts.sample_rate

        plain = seen()
        for key, value in READ_KEYS.items():
            streams = key == "limit_gb" and form in ("mat4", "mat73")
            with contextlib.suppress(ValueError, UserWarning):
                assert seen(**{key: value}) != plain or streams, key


@pytest.mark.parametrize(
    "keys",
    [
        "look_elevation=5",
        "beamformer=rls",
        "constraints.gamma=2",
        "lead_in=0",
        "array.speed=343",
        "gains_azimuth=3",
        "read.checksum=false",
        "look_search_deg=1 look=60 beamformer=block_smi",
        "array.spacing=0.3 array.positions=[[0,0],[-0.5,0],[-1,0],[-1.5,0]]",
    ],
)
def test_a_key_without_effect_is_named(run, keys):
    (warning,) = run(scene(4)[0], "array.sensors=4", *keys.split())["warnings"]
    assert keys.partition("=")[0].removesuffix(".gamma") in warning


def test_real_wifi_and_lofar_files(run, public_data):
    keys = ("read.sensor_axis=2", "read.index={3:0}", "read.bad_samples=skip")
    summary = run(public_data / "cubes/ubilocate_csi.mat", "array.sensors=4", *keys)
    assert_allclose(summary["peaks_deg"], [107.7, 65.2], atol=0.2)
    summary = run(
        public_data / "lofar/rs509_sb350_xst.dat",
        *("read.datatype=cf64_le", "read.layout=covariance", f"channels={list(range(0, 96, 2))}"),
        *(f"array.positions={public_data}/lofar/rs509_derived.npz", "array.frequency_hz=68359375"),
    )
    assert_allclose(
        [summary["peaks_deg"][0], summary["peaks_elevation_deg"][0]], [148.5, 68.7], atol=0.2
    )
