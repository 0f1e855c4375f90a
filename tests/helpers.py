"""Data and beamformers that the tests share."""

import dataclasses
import json
import warnings

import numpy as np
import torch
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb

M = 8
ARRAY = tb.Array.ula(M)
LOOK, JAMMERS = 80.0, (40.0, 120.0)
NOISE = 0.1
BOUNDS = {
    "fixed": tb.FixedBound(1.2),
    "varying": tb.ParameterDependentBound(15, 0.9, NOISE),
    "rate": tb.RateBound(0.3),
}
SMALL = ("trials=25", "snapshots=60", "scenario.sensors=8", "scenario.sources=3")


def steering(azimuth, m=M):
    """The paper's formula, at unit norm."""
    return np.exp(-1j * np.pi * np.arange(m) * np.cos(np.radians(azimuth))) / np.sqrt(m)


A = steering(LOOK)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def data(*shape, inr_db=25, seed=0):
    """[*shape, M]: a BPSK signal, two jammers and noise."""
    rng = np.random.default_rng(seed)
    x = rng.choice([-1.0, 1.0], (*shape, 1)) * A + NOISE**0.5 * gaussian(rng, *shape, M)
    for azimuth in JAMMERS:
        x += (NOISE * 10 ** (inr_db / 10)) ** 0.5 * gaussian(rng, *shape, 1) * steering(azimuth)
    return x


def sinr_db(w, inr_db=25):
    leak = sum(10 ** (inr_db / 10) * abs(w.conj() @ steering(azimuth)) ** 2 for azimuth in JAMMERS)
    return 10 * np.log10(abs(w.conj() @ A) ** 2 / (NOISE * (leak + (abs(w) ** 2).sum(-1))))


def every_beamformer():
    """Each exported beamformer with each kind of bound, so that a new one enrols by itself."""
    fitted = {"array": ARRAY, "rank": 3, "loading": 0.01, "step": 1e-3, "projection_step": 5e-4}
    found, hooks = {}, (tb.Beamformer, tb.FromCovariance, tb.PerTrial)
    for name in tb.__all__:
        kind = getattr(tb, name)
        if isinstance(kind, type) and issubclass(kind, tb.Beamformer) and kind not in hooks:
            fields = {field.name for field in dataclasses.fields(kind)}
            given = {key: value for key, value in fitted.items() if key in fields}
            if "bound" in fields:
                found |= {f"{name}-{k}": kind(bound=b, **given) for k, b in BOUNDS.items()}
            else:
                found[name] = kind(**given)
    found["CcmSg"] = tb.CcmSg(2e-5, 1.1)
    found["SmiByNoise"] = tb.Smi(10, 0.98, loading_per="noise", noise_power=NOISE)
    variants = {
        "Eigenspace": {"sources": 3, "forgetting": 0.98, "refresh": 5},
        "DominantModeRejection": {"rank": None},
        "Cg": {"forgetting": 0.99, "eta": 0.2},
        "CcmRls": {"forgetting": 1.0, "modulus": 1.2},
        "JioSmSg-varying": {"init": "identity"},
        "JioSg": {"init": "identity", "step": 1e-4, "projection_step": 1e-4},
        "MswfSg": {"min_step": 0.02},
        "Rls": {"forgetting": 0.98},
        "SmRls-rate": {"forgetting": 0.95},
        "SmLowRank-rate": {"modulation": "qpsk", "rank": 32, "bound": tb.RateBound(0.3, 5)},
        "SmDuvall-rate": {"rank": 32, "bound": tb.RateBound(0.3, 5)},
        "SmLowRank-fixed": {"modulation": None},
        "SmSg-rate": {"bound": tb.RateBound(0.3, head_start=3)},
        "Smi": {"forgetting": 0.98, "refresh": 12},
        "Avf": {"forgetting": 0.98},
        "RobustCapon": {"forgetting": 0.98, "refresh": 16},
    }
    return found | {f"{k}-variant": dataclasses.replace(found[k], **v) for k, v in variants.items()}


FORMERS = every_beamformer()


def on_a_line(former, sensors, rng=None):
    """One that needs the array gets a line of this size, with its sensors in any order."""
    if not hasattr(former, "array"):
        return former
    order = rng.permutation(sensors) if rng else np.arange(sensors)
    return dataclasses.replace(former, array=tb.Array(tb.Array.ula(sensors).positions[order]))


def assert_twins(former, x, a, backend="numba", tolerance=1e-9, **options):
    """The kernel makes the decisions of its class, and ends in the same state."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        kernel, definition = (
            tb.beamform(former, x, a, backend=name, **options) for name in (backend, "torch")
        )

    def host(values):
        return torch.as_tensor(values).cpu().numpy()

    def assert_close(got, expected, tolerance):
        sound = ~host(definition.diverged)
        assert_allclose(host(got)[sound], host(expected)[sound], atol=tolerance, rtol=tolerance)

    assert_array_equal(host(kernel.updated), host(definition.updated))
    assert_array_equal(host(kernel.diverged), host(definition.diverged))
    assert_close(kernel.output, definition.output, tolerance)
    assert_close(kernel.weights, definition.weights, tolerance)
    for part in ("beamformer", "bound"):
        assert kernel.state[part].keys() == definition.state[part].keys()
        for name, value in definition.state[part].items():
            assert_close(kernel.state[part][name], value, 10 * tolerance)
    return kernel


def read_summary(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)


def assert_refused(result, *words):
    """One message, naming each of `words`."""
    assert result.status not in (0, None)
    lines = [line for line in result.err.splitlines() if not line.startswith("warning: ")]
    assert len(lines) == 1, result.err
    assert lines[0].startswith("error: ")
    for word in words:
        assert word in lines[0]
