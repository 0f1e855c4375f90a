"""`torchbeam-apply` on sound."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from helpers import assert_refused, read_summary
from numpy.testing import assert_allclose
from reading import read
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchbeam as tb
from experiments.examples.make_talk import RING, arriving, talk
from torchbeam.formats.boards import BOARDS

X, VOICE = talk(seconds=3)
OUT, ARRAY = Path("out"), ("array.geometry=circular", "array.sensors=6", "array.radius=0.08")


def wav(x=X, name="talk.wav", **options):
    soundfile.write(name, x, 16_000, **options)
    return name


def assert_heard(wanted=VOICE):
    output, rate = soundfile.read(OUT / "output.wav")
    assert rate == 16_000 and np.sum((output - wanted) ** 2) < 0.1 * np.sum(wanted**2)
    assert sorted(np.mod(read_summary(OUT)["peaks_deg"][:2], 360)) == pytest.approx(
        [70, 180], abs=2
    )


def test_a_run_leaves_its_results(apply):
    np.savetxt("mics.csv", RING, delimiter=",")
    result = apply(wav(subtype="FLOAT"), "array.positions=mics.csv", "look=180")
    assert (result.status, result.err) == (0, "") and "metres" in result.out and "343" in result.out
    assert_heard()
    assert len(read_summary(OUT)["peaks_deg"]) == 2
    assert_allclose(
        np.load(OUT / "output.npy"), tb.beamform_wideband(X, 16_000, RING, 180).output, atol=1e-5
    )
    tags = EventAccumulator(str(OUT / "tensorboard")).Reload().Tags()
    assert len(tags["audio"]) == len(tags["images"]) == 2


@pytest.mark.usefixtures("no_drawing")
class TestWithoutFigures:
    @pytest.mark.parametrize(
        "form", ["WAV PCM_U8", "WAVEX PCM_24", "RF64 PCM_32", "FLAC PCM_16", "files", "npy"]
    )
    def test_every_form(self, apply, form):
        if form == "files":
            for k, channel in enumerate(X.T):
                wav(channel, f"mic{k + 7}.wav")
            source = ["mic*.wav"]
        elif form == "npy":
            source = [X.T, "read.sample_rate=16000"]
        else:
            kind, subtype = form.split()
            source = [
                wav(name="a.flac" if kind == "FLAC" else "a.wav", format=kind, subtype=subtype)
            ]
        assert apply(*source, *ARRAY, "look=180").err == ""
        assert_heard()

    def test_a_preset_knows_which_channels_are_microphones(self, apply):
        x, wanted = talk(np.pad(BOARDS["respeaker_usb_4"].positions_mm, ((0, 0), (0, 1))) / 1000)
        assert (
            apply(wav(np.column_stack([wanted, x, 0 * wanted])), "array.preset=respeaker_usb_4").err
            == ""
        )
        assert sorted(np.mod(read_summary(OUT)["peaks_deg"], 360)) == pytest.approx(
            [70, 180], abs=3
        )

    def test_faults_and_a_loud_output_are_named(self, apply):
        said = apply(wav(20 * X * [1, 0, 1, -1, 1, 1], subtype="FLOAT"), *ARRAY, "look=180").err
        assert all(
            word in said for word in ("[1] are dropped", "3 is inverted", "above full scale")
        )
        assert_heard(20 * VOICE)

    @pytest.mark.parametrize(
        ("key", "title"),
        [
            ("method=causal", "causal"),
            ("beamformer=sm_rls", "SM-RLS"),
            ("beamformer=block_robust_capon", "Robust"),
        ],
    )
    def test_other_methods(self, apply, key, title):
        assert "no source is near look=-60" in apply(wav(), *ARRAY, "look=-60", key).err
        assert title in read_summary(OUT)["beamformer"]

    def test_steady_sources_in_water(self, apply):
        rng, along = np.random.default_rng(0), -0.6 * np.arange(10)
        x = sum(
            size * arriving(rng.standard_normal(20_000), 4000, along * np.cos(np.radians(a)) / 1500)
            for a, size in ((65, 1), (120, 3))
        )
        x += 0.1 * rng.standard_normal(x.shape)
        apply(
            x, "read.sample_rate=4000", "array.sensors=10", "array.spacing=0.6", "array.speed=1500"
        )
        assert read_summary(OUT)["peaks_deg"] == pytest.approx([120, 65], abs=1)

    def test_real_respeaker_files(self, apply, public_data):
        square = "[[0.02285,0.02285],[-0.02285,0.02285],[-0.02285,-0.02285],[0.02285,-0.02285]]"
        apply(public_data / "audio/respeaker/three_50cm_b.wav", f"array.positions={square}")
        assert sorted(np.mod(read_summary(OUT)["peaks_deg"][:3], 360)) == pytest.approx(
            [180, 225, 270], abs=10
        )


@pytest.mark.parametrize(
    ("x", "keys", "words"),
    [
        (X[:, 0], ARRAY, "mono"),
        (X[:, :4], ARRAY, "4 channels, but the array has 6"),
        (0 * X, ARRAY, "silent"),
        (X[:500], ARRAY, "fewer than one frame"),
        (X, ["array.sensors=6"], "in metres"),
        (X[:, :5], ["array.preset=respeaker_usb_4"], "records 6"),
    ],
)
def test_bad_sound_gets_one_message(apply, x, keys, words):
    assert_refused(apply(wav(x), *keys, "look=0"), words)
    assert not OUT.exists()


def test_other_peoples_wav_files_read_as_scipy_reads_them(public_data):
    for path in (public_data / "audio/wav_formats").glob("*.wav"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.io.wavfile.WavFileWarning)
            values = scipy.io.wavfile.read(path)[1]
        full = 1 if values.dtype.kind == "f" else 2 ** (8 * values.itemsize - 1)
        expected = values / full - (values.dtype.kind == "u")
        assert_allclose(
            read(path, sensors=values.shape[1]).real, expected, atol=1e-7, err_msg=path.name
        )


def test_the_uma_16_is_as_acoular_has_it(public_data):
    from torchbeam.formats.positions import read_positions

    points = read_positions(public_data / "audio/geometry/minidsp_uma-16.xml").points
    assert_allclose(np.array(points)[:, :2] * 1000, BOARDS["minidsp_uma_16"].positions_mm)
