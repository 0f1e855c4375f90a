"""`torchbeam-apply`, from the file to its results."""

from pathlib import Path

import numpy as np
import pytest
import sigmf
from helpers import assert_refused, gaussian, read_summary
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from recording_formats import pairs, save_array, save_sigmf

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk

pytestmark = pytest.mark.filterwarnings("always::UserWarning:torchbeam")
LINE = tb.Array.ula(6)
X, SYMBOLS = jammed_bpsk(LINE, 3000)
OUT = Path("out")
BEAMFORMERS = sorted(
    path.stem for path in (Path(__file__).parents[2] / "conf/beamformer").iterdir()
)


def correlation(symbols=SYMBOLS):
    output = np.load(OUT / "output.npy")
    return abs(np.vdot(symbols, output)) / np.linalg.norm(symbols) / np.linalg.norm(output)


def test_a_run_leaves_its_results(apply):
    result = apply(X, "array.sensors=6", "array.spacing=0.5", "look=60")
    assert (result.status, result.err) == (0, "")
    summary, output, weights = (
        read_summary(OUT),
        np.load(OUT / "output.npy"),
        np.load(OUT / "weights.npy"),
    )
    a = LINE.steering(60.0).numpy()
    assert summary["peaks_deg"] == pytest.approx([110, 61], abs=0.1)
    assert (summary["format"], summary["update_rate"], summary["dropped_channels"]) == (1, 1, [])
    assert "sinr" not in str(summary).lower()
    assert weights.conj() @ a == pytest.approx(1)
    assert_allclose(output, X @ weights.conj(), atol=1e-9)
    ratio = np.linalg.norm(output) / np.linalg.norm(X @ a.conj())
    assert summary["output_power_vs_delay_and_sum_db"] == pytest.approx(20 * np.log10(ratio))
    for name in ("spectrum", "beampattern", "output_power"):
        assert imread(OUT / f"{name}.png").std() > 0
    assert list((OUT / "tensorboard").glob("events*"))


def test_lofar(apply, public_data):
    path = public_data / "lofar" / "rs509_derived.npz"
    result = apply(
        path, "read.variable=R", f"array.positions={path}", "array.frequency_hz=68359375"
    )
    summary = read_summary(OUT)
    assert summary["dropped_channels"] == [46] and "aliases" in result.err
    azimuth, elevation = np.radians([summary["peaks_deg"][:3], summary["peaks_elevation_deg"][:3]])
    true_azimuth, true_elevation = np.radians([[150.0, 154.0, -7.6], [68.9, 32.6, 35.2]])
    cosine = np.sin(elevation) * np.sin(true_elevation)
    cosine += np.cos(elevation) * np.cos(true_elevation) * np.cos(azimuth - true_azimuth)
    assert np.degrees(np.arccos(cosine)).max() < 2


@pytest.mark.usefixtures("no_drawing")
class TestWithoutFigures:
    @pytest.mark.parametrize("form", ["npz", "mat7", "mat73", "ci16_le", "archive", "cu8", "files"])
    def test_the_default_recovers_the_symbols_in_every_format(self, apply, form):
        counts, extra, path = np.round(X * 100), [], Path(f"my capture, é [1].{form[:3].upper()}")
        if form == "files":
            for k, number in enumerate((1, 2, 3, 9, 10, 11)):
                np.save(f"ch{number}.npy", counts[:, k])
            path = "ch*.npy"
        elif form == "cu8":
            pairs(np.round(X), "u1").tofile(path)
            extra = ["read.datatype=cu8"]
        elif form in ("ci16_le", "archive"):
            path = save_sigmf(Path("a"), counts, "ci16_le", ".sigmf" * (form == "archive"))
        else:
            save_array(path, form, x=counts.T)
        assert apply(path, "array.sensors=6", "look=60", *extra).status == 0
        assert correlation() > 0.95
        if form in ("ci16_le", "archive"):
            written = sigmf.sigmffile.fromfile("out/output.sigmf-meta")
            assert_array_equal(written.read_samples(), np.load(OUT / "output.npy"))
            assert written.get_global_field("core:sample_rate") == 1e6
            assert written.get_captures()[0]["core:frequency"] == 1e8

    @pytest.mark.parametrize(
        ("sensors", "error_deg", "snr_db", "scale"),
        [(4, 2, 40, 1e-12), (6, -2, 60, 1e12), (16, 1, 30, 1), (16, 2, 30, 1), (64, 2, 10, 1)],
    )
    def test_the_default_keeps_a_strong_signal_that_is_off_the_look(
        self, apply, sensors, error_deg, snr_db, scale
    ):
        x, symbols = jammed_bpsk(tb.Array.ula(sensors), 2000, 60 + error_deg, snr_db=snr_db)
        apply((scale * x).astype(np.complex64), f"array.sensors={sensors}", "look=60")
        assert correlation(symbols) > 0.99
        assert np.std(np.load(OUT / "output.npy").astype(complex)) > 0.8 * scale * sensors**0.5

    def test_the_default_survives_an_uncalibrated_array_and_a_late_jammer(self, apply):
        x = X.copy()
        x[:1500] = jammed_bpsk(LINE, 3000, jammer_deg=150)[0][:1500]
        apply(x * (1 + 0.1 * gaussian(np.random.default_rng(1), 6)), "array.sensors=6", "look=60")
        assert correlation() > 0.95

    @pytest.mark.parametrize("name", BEAMFORMERS)
    def test_every_beamformer_runs(self, apply, name):
        # A step that is cubic in the data must suit its size.
        keys = [f"beamformer={name}", *["beamformer.step=1e-8"] * (name == "ccm_sg")]
        assert apply(X[:100], "array.sensors=6", "look=61", *keys).status == 0
        assert np.load(OUT / "weights.npy").conj() @ LINE.steering(61.0).numpy() == pytest.approx(
            1, abs=0.05 if name == "self_calibrating" else 1e-6
        )

    def test_a_cold_start_in_blocks_equals_the_library(self, apply):
        x = jammed_bpsk(LINE, 4500)[0]
        apply(x, "array.sensors=6", "look=61", "beamformer=sm_rls", "lead_in=0")
        expected = tb.beamform(tb.SmRls(), x, LINE.steering(61.0))
        assert_allclose(np.load(OUT / "output.npy"), expected.output, atol=1e-8)
        assert read_summary(OUT)["update_rate"] == pytest.approx(expected.updated.mean())

    def test_without_a_look_it_only_scans(self, apply):
        result = apply(gaussian(np.random.default_rng(0), 3000, 6), "array.sensors=6")
        assert "No source stands out" in result.out
        assert read_summary(OUT)["peaks_deg"] == [] and not (OUT / "output.npy").exists()

    def test_order_gains_conjugation_and_metres(self, apply):
        gains, order = np.array([1, 2j, 0.5, 1 - 1j, -1, 1]), [5, 0, 3, 1, 2, 6]
        recorded = np.ones((len(X), 7), complex)
        recorded[:, order] = X.conj() / gains
        corrections = ("channels=[5,0,3,1,2,6]", "gains=[1,2j,0.5,1-1i,[-1,0],1]", "conjugate=true")
        apply(
            recorded,
            *corrections,
            "array.spacing=0.25",
            "array.frequency_hz=3000",
            "array.speed=1500",
            "look=60",
        )
        assert read_summary(OUT)["peaks_deg"] == pytest.approx([110, 61], abs=0.1)
        assert correlation() > 0.95

    @pytest.mark.parametrize("geometry", ["circular", "rectangular", "csv"])
    def test_planar_arrays_find_azimuth_and_elevation(self, apply, geometry):
        array = (
            tb.Array.rectangular(3, 3, 0.4)
            if geometry == "rectangular"
            else tb.Array.circular(9, 0.6)
        )
        np.savetxt("sensors.csv", array.positions, delimiter=";")
        arguments = {
            "circular": ["array.geometry=circular", "array.radius=0.6"],
            "rectangular": ["array.geometry=rectangular", "array.rows=3", "array.spacing=0.4"],
            "csv": ["array.positions=sensors.csv"],
        }
        a = array.steering([-130.0, 20.0], [25.0, 60.0]).numpy() * [[30], [5]]
        apply(a.T @ a.conj() + np.eye(9), "array.sensors=9", *arguments[geometry])
        summary = read_summary(OUT)
        assert summary["peaks_deg"] == pytest.approx([-130, 20], abs=0.2)
        assert summary["peaks_elevation_deg"] == pytest.approx([25, 60], abs=0.2)

    def test_a_covariance_gives_the_weights(self, apply):
        covariance = X.T @ X.conj()
        assert_refused(
            apply(covariance, "array.sensors=6", "look=60", "beamformer=rls"), "needs samples"
        )
        apply(covariance, "array.sensors=6", "look=60", "beamformer=smi", "beamformer.loading=0")
        w = np.linalg.solve(covariance, LINE.steering(60.0).numpy())
        assert_allclose(
            np.load(OUT / "weights.npy"), w / np.vdot(LINE.steering(60.0).numpy(), w), atol=1e-9
        )
        assert read_summary(OUT)["update_rate"] is None

    @pytest.mark.parametrize(
        ("value", "dropped", "warning"),
        [(0, [2], "dead"), (0.3 - 7j, [2], "dead"), (X[:, 4], [2, 4], "[2, 4] are identical")],
    )
    def test_faulty_channels_are_dropped_with_their_positions(self, apply, value, dropped, warning):
        x = X.copy()
        x[:, 2] = value
        assert warning in apply(x, "array.sensors=6", "look=60").err
        summary = read_summary(OUT)
        assert (
            summary["dropped_channels"] == dropped
            and not np.load(OUT / "weights.npy")[dropped].any()
        )
        assert summary["peaks_deg"][:2] == pytest.approx([110, 61], abs=0.2)
        assert correlation() > 0.95

    @pytest.mark.parametrize("dtype", ["i2", "f4"])
    def test_clipping_and_wide_spacing_are_warned_of(self, apply, dtype):
        x = pairs(100 * X, dtype)
        x[:, 3] = x[:, 3].clip(-4000, 4000)
        warnings = apply(x, "array.sensors=6", "array.spacing=0.8").err
        assert "channels [3] look clipped" in warnings and "aliases" in warnings

    def test_bad_samples_are_refused_or_skipped(self, apply):
        x = X.copy()
        x[[70, 900], [4, 1]] = np.nan, np.inf
        assert_refused(
            apply(x, "array.sensors=6", "look=60"), "snapshot 70 of channel 4", "bad_samples=skip"
        )
        apply(x, "array.sensors=6", "look=60", "read.bad_samples=skip")
        assert read_summary(OUT)["skipped_snapshots"] == 2
        assert list(np.flatnonzero(np.load(OUT / "output.npy") == 0)) == [70, 900]
        assert correlation() > 0.95

    def test_a_long_run_says_so_first(self, apply, monkeypatch):
        monkeypatch.setattr("torchbeam.recordings.narrowband.listening._LONG_RUN_SECONDS", 0)
        x = jammed_bpsk(LINE, 5200)[0]
        warning = apply(x, "array.sensors=6", "look=60", "beamformer=sm_sg", "lead_in=0").err
        assert "will take about" in warning and "beamformer=block_smi" in warning

    def test_a_config_saved_on_windows(self, command):
        np.save("capture.npy", X)
        text = "defaults: [apply, _self_]\ninput: capture.npy\nlook: 60\narray: {sensors: 6}\n"
        Path("mine.yaml").write_text(text, "utf-8-sig", newline="\r\n")
        command("apply", "--config-dir", ".", "--config-name", "mine", "hydra.run.dir=out")
        assert correlation() > 0.95


@pytest.mark.parametrize(
    ("x", "arguments", "words"),
    [
        ("absent.npy", [], ["absent.npy", "does not exist"]),
        ("null", [], ["input must be"]),
        ("[é.npy,b.npy]", [], ["\"input=['é.npy','b.npy']\""]),
        (X, ["array.sensors=null"], ["array.sensors is missing"]),
        (X, ["array.sensors=5"], ["[3000, 6]", "array.sensors"]),
        (X, ["array.frequency_hz=1e9"], ["array.spacing", "metres"]),
        (X, ["loook=3"], ["did you mean look?"]),
        (X, ["channels=[0,0,1,2,3,4]"], ["channels", "different"]),
        (X, ["gains=[1,1,1,1,1,x]"], ["gains", "'x'"]),
        (X, ["drop=[6]"], ["drop"]),
        (0 * X, [], ["dead"]),
        (X.real, [], ["complex baseband", "read.analytic=true"]),
        (X[:1], [], ["one snapshot is too few"]),
        (X, ["start=3000"], ["start must be below"]),
        (X, ["look=120", "angles=broadside"], ["look must be from -90 to 90"]),
        (X, ["look=60", "backend=numba"], ["RobustCapon has no compiled kernel"]),
        (X, ["look=60", "constraints.nulls_deg=[110]"], ["RobustCapon", "Smi"]),
        (1e6 * X[:200], ["look=60", "beamformer=sg"], ["diverged", "step"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(apply, x, arguments, words):
    assert_refused(apply(x, "array.sensors=6", *arguments), *words)
    assert not OUT.exists()
