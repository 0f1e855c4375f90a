"""A small use of every public call and shipped beamformer, for tests that try them all.

Each takes a `Place`, and gives arrays or tensors that can be compared.
"""

import dataclasses
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from helpers import FORMERS, A, data
from matplotlib import pyplot

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from experiments.examples.make_talk import RING, talk

X = data(2, 40).astype(np.complex64)
COVARIANCE = X.swapaxes(1, 2) @ X.conj() / 40
RADIO = jammed_bpsk(tb.Array.ula(6), 3000)[0].astype(np.complex64)
SOUND = talk(seconds=1.2)[0].astype(np.float32)
SIZE = {"trials": 2, "snapshots": 20}
CALLS = {}


class Place(NamedTuple):
    data: str = "cpu"  # where the main argument is, or the work is to be done
    others: str = "cpu"  # where all other tensors and states are

    def main(self, values):
        return torch.from_numpy(np.array(values)).to(self.data)

    def other(self, values):
        return torch.from_numpy(np.array(values)).to(self.others)


def call(*covered):
    """Enrols a function as the use of these public names."""

    def enrol(function):
        CALLS[function.__name__] = function
        function.covers = covered
        return function

    return enrol


def scenario(**fields):
    return tb.Scenario(sensors=8, sources=3, **fields)


def hard_scenario():
    errors = {"gain_error_db": 1, "position_error": 0.01, "steering_error": 0.01, "coupling": 0.1}
    return scenario(doas="random", scattering="incoherent", wavefront_deg=1, **errors)


@call("Array", "Scenario", "Interferer")
def arrays(place):
    length = place.other(0.4)
    line, ring = tb.Array.ula(4, length), tb.Array.circular(5, length)
    own = tb.Array(place.other(np.eye(3)))
    angles = place.main([10.0, 70.0])
    scene = tb.Scenario(sensors=6, geometry="rectangular", rows=2, doas=[tb.Interferer(20.0)])
    steering = [array.steering(angles, place.other(5.0)) for array in (line, ring, own)]
    return *steering, ring.steering_derivative(angles), scene.steering()


@call("Constraints", "lcmv_weights", "capon_spectrum", "beampattern", "estimate_noise_power")
def closed_forms(place):
    vectors = [place.other(A), place.main(np.roll(A, 1) * np.arange(8))]
    constraints = tb.Constraints(place.other(np.eye(8)[:, :2]), place.main([1.0, 0.0]))
    covariance, loading = place.main(COVARIANCE), place.other(0.01)
    weights = tb.lcmv_weights(covariance, vectors, loading=loading)
    return (
        weights,
        tb.lcmv_weights(covariance, constraints),
        tb.capon_spectrum(covariance, vectors, loading=loading),
        tb.beampattern(weights, vectors),
        tb.estimate_noise_power(place.main(X)),
    )


def in_two_pieces(former, place):
    first = tb.beamform(former, place.other(X[:, :32]), place.main(A))
    second = tb.beamform(former, place.main(X[:, 32:]), place.other(A), state=first.state)
    assert second.weights.device.type == torch.device(place.data).type
    return first.output, second.output, second.weights


def loaded_mvdr(covariance, steering):
    solved = np.linalg.solve(covariance + np.eye(len(steering)), steering)
    return solved / np.vdot(steering, solved)


SHIPPED = {name: former for name, former in FORMERS.items() if not name.endswith("fixed")}
SHIPPED |= {"SmSg-fixed": FORMERS["SmSg-fixed"], "PerTrial": tb.PerTrial(loaded_mvdr)}


@call(
    "beamform",
    "Result",
    *{type(part).__name__ for f in SHIPPED.values() for part in (f, getattr(f, "bound", f))},
)
def every_beamformer(place):
    return [found for former in SHIPPED.values() for found in in_two_pieces(former, place)]


@call()
def numpy_data(place):
    return [tb.beamform(former, X, place.other(A)).output for former in (tb.Sg(), tb.JioSg(3))]


@call()
def tensors_as_settings(place):
    bound = tb.ParameterDependentBound(place.other(15.0), 0.9, place.other(0.1))
    formers = tb.JioSmSg(3, bound), tb.Sg(place.other(1e-3)), tb.Smi(place.other(0.1))
    x = place.main(X.astype(complex))
    return [tb.beamform(former, x, A, differentiable=True).output for former in formers]


@dataclasses.dataclass(frozen=True)
class OwnSmi(tb.FromCovariance):
    def weights_from(self, sample, feasible):
        return tb.lcmv_weights(sample.covariance, feasible.steering, loading=0.1)


class OwnBound(tb.Bound):
    def start(self, weight_norm, pilot):
        return {"delta": weight_norm}

    def select(self, state, magnitude, weight_norm):
        return magnitude > state["delta"]


@dataclasses.dataclass(frozen=True)
class OwnSg(tb.Beamformer):
    bound: tb.Bound = OwnBound()

    def update(self, state, snapshot, feasible):
        return {"w": feasible.restore(state["w"] - 1e-3 * snapshot.y.conj()[:, None] * snapshot.x)}


@call("Beamformer", "Bound", "FromCovariance")
def own_classes(place):
    """Beside ours, which then run under the caller's defaults too."""
    formers = {"smi": OwnSmi(), "sg": OwnSg()}
    everyone = formers | SHIPPED
    run = tb.simulate(everyone, hard_scenario(), device=place.data, cost=True, **SIZE)
    assert run.device == place.data
    curves = [curves.sinr_db[-1] for curves in run.beamformers.values()]
    return curves + [found for former in formers.values() for found in in_two_pieces(former, place)]


@call("draw", "Data")
def drawing(place):
    drawn = tb.draw(hard_scenario(), device=place.data, **SIZE)
    truth = drawn.true_steering, drawn.interferer_steering, drawn.optimum_weights
    return drawn.x, *truth, drawn.optimum_sinr_db, drawn.sinr_db(place.other(A))


@call("simulate", "load_run", "Run", "Curves", "Lead")
def simulating(place):
    constraints = tb.Constraints(place.other(scenario().steering().numpy())[:, None], [1])
    keys = {"constraints": constraints, "ber": True, "per_trial": True, "cost": True}
    formers = {name: SHIPPED[name] for name in ("JioSmSg-varying", "Avf", "Reconstruction")}
    run = tb.simulate(formers, scenario(), device=place.data, **keys, **SIZE)
    pyplot.close(run.plot().figure)
    with tempfile.TemporaryDirectory() as folder:
        run.save(folder, {"formats": []})
        loaded = tb.load_run(folder)
    curves = [(c.sinr_db, c.ber, c.multiplications) for c in loaded.beamformers.values()]
    return *curves, run.compare("Avf", "Reconstruction").lead_db


@call("sweep", "load_sweep", "tune", "Range", "Sweep", "Tuned")
def sweeping_and_tuning(place):
    grid = {"beamformers.avf.rank": place.other([1, 2])}
    study = tb.sweep({"avf": tb.Avf()}, scenario(), grid, device=place.data, **SIZE)
    with tempfile.TemporaryDirectory() as folder:
        study.save(folder, {"formats": []})
        loaded = tb.load_sweep(folder)
        loaded.report(Path(folder, "report"), figure={"formats": []})
    search = {"loading": tb.Range(0.01, 1, log=True)}
    best = tb.tune(tb.Smi(), scenario(), search, at=5, trials=2, device=place.data)
    return [run.beamformers["avf"].sinr_db for run in loaded.runs] + [best.sinr_db]


@call("load", "locate", "track", "listen", "Capture", "Located", "Tracked", "Listened")
def radio(place):
    capture = tb.load(place.other(RADIO), tb.Array.ula(6), gains=place.other(np.ones(6)))
    ways = {}, {"method": "music"}, {"method": "esprit"}, {"by_frequency": True}
    found = [tb.locate(capture, **way).azimuth_deg for way in ways]
    formers = tb.SmRls(), tb.SelfCalibrating(capture.array)
    ways = {}, {"follow": True}, *({"beamformer": former} for former in formers)
    heard = [tb.listen(capture, found[0][0], device=place.data, **way) for way in ways]
    tuned = tb.listen(capture.tune(0, 0.3), found[0][0], device=place.data)
    pyplot.close(tuned.plot("beampattern"))
    with tempfile.TemporaryDirectory() as folder:
        tuned.save(folder)
    return *found, tb.track(capture).azimuth_deg, *(one.output for one in (*heard, tuned))


@call()
def sound(place):
    capture = tb.load(place.other(SOUND), positions_m=place.other(RING), sample_rate=16_000)
    methods = "two_pass", "causal", "per_bin", "voice", "dry_voice"
    ways = *({"method": method} for method in methods), {"follow": True, "track_step": 2048}
    heard = [tb.listen(capture, 180, device=place.data, **way).output for way in ways]
    return tb.locate(capture).azimuth_deg, *heard


@call("beamform_wideband", "Heard")
def wideband(place):
    array = 16_000, place.other(RING), 180
    found = [tb.beamform_wideband(place.main(SOUND[:8192]), *array).output]
    for way in ({"causal": True}, {"beamformer": tb.Smi(0.1, refresh=8)}):
        first = tb.beamform_wideband(place.other(SOUND[:5000]), *array, more=True, **way)
        second = tb.beamform_wideband(
            place.main(SOUND[5000:8192]), *array, state=first.state, **way
        )
        found += [first.output, second.output, second.weights]
    return found


def results(name, place):
    """As NumPy arrays."""
    found = CALLS[name](place)
    return [v.numpy(force=True) if isinstance(v, torch.Tensor) else np.array(v) for v in found]
