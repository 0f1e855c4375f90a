"""What a release stored must keep opening. Never make these files again; add new ones."""

import csv
import json
import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ARRAY, BOUNDS, A, read_summary
from numpy.testing import assert_allclose
from released import store

import torchbeam as tb
from torchbeam.settings import added_keys
from torchbeam.studies.identity import digest

FORMAT_1 = Path(__file__).parent / "released" / "format1"
STREAMS = {
    "jio": tb.JioSmSg(3, BOUNDS["varying"]),
    "sm_sg": tb.SmSg(BOUNDS["fixed"]),
    "mswf": tb.MswfSg(3, 0.003),
    "rls": tb.SmRls(BOUNDS["rate"], 0.99, 15),
    "smi": tb.Smi(0.03),
    "iaa": tb.SmIaa(ARRAY, BOUNDS["rate"], 30, 2.5, 4),
}


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_a_saved_state_carries_on(name, backend):
    saved = torch.load(FORMAT_1 / "states.pt", weights_only=True)[name]
    result = tb.beamform(STREAMS[name], saved["rest"], A, state=saved["state"], backend=backend)
    assert_allclose(result.weights, saved["weights"], atol=1e-9)


@pytest.mark.usefixtures("no_drawing")
def test_a_saved_summary_is_reported(command):
    assert command("report", FORMAT_1, "--output", "report").status == 0
    with Path("report/sweep.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["beamformer"], row["pooled_trials"]) == ("sm_sg", "25")
    assert float(row["final_sinr_db"]) == pytest.approx(6.124, abs=1e-3)


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize("backend", [[], ["+backend=torch"]])
def test_a_saved_config_runs_again_on_the_same_data(command, backend):
    saved = read_summary(FORMAT_1)
    Path("old.yaml").write_text(json.dumps({"defaults": ["runtime", "_self_"], **saved["config"]}))
    arguments = ("--config-dir", ".", "--config-name", "old", "hydra.run.dir=new", *backend)
    assert command("simulate", *arguments).status == 0
    again = read_summary(Path("new"))["beamformers"]["sm_sg"]
    assert again["backend"] == ("torch" if backend else "numba")
    assert again["final_sinr_db"] == pytest.approx(saved["beamformers"]["sm_sg"]["final_sinr_db"])


def test_keys_added_since_leave_a_job_its_name():
    saved = read_summary(FORMAT_1)["config"]
    assert digest(added_keys.filled(saved, added_keys.SIMULATE)) == digest(saved)
    assert digest(saved | {"backend": "torch"}) != digest(saved)


RELEASES = ["8654e04", "3ddfa26", "9790aed"]
# What made each release's sweep.
SWEEP = (
    *("-m", "trials=4", "snapshots=12", "scenario.sensors=8", "scenario.sources=3"),
    *("only=[sm_sg,sm_rls]", "+beamformer@beamformers.sm_rls=sm_rls", "hydra.sweep.dir=sweep"),
)


def sweep_of(release):
    return shutil.copytree(FORMAT_1.parent / release / "sweep", Path("sweep"))


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_run_loads_with_its_curves_and_is_saved_again(release, tmp_path):
    old = tb.load_run(next((FORMAT_1.parent / release / "sweep").glob("seed=1*")))
    formers = {"sm_sg": tb.SmSg(tb.ParameterDependentBound(noise_power=0.1)), "sm_rls": tb.SmRls()}
    new = tb.simulate(formers, tb.Scenario(sensors=8, sources=3), trials=4, snapshots=12, seed=1)
    old.save(tmp_path / "again", figure={"formats": ["png"]})
    assert "ours" not in read_summary(tmp_path / "again")["beamformers"]["sm_rls"]["legend"]
    for run in (old, tb.load_run(tmp_path / "again")):
        assert (run.snapshots, run.scenario) == (new.snapshots, new.scenario)
        assert_allclose(run.optimum_sinr_db, new.optimum_sinr_db)
        for label, curves in new.beamformers.items():
            assert_allclose(run.beamformers[label].band_db, curves.band_db, atol=1e-3)
            assert_allclose(run.beamformers[label].update_rate, curves.update_rate)
        with pytest.raises(ValueError, match="earlier release"):
            run.compare("sm_sg", "sm_rls")


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_sweep_counts_as_finished_and_pools_with_new_jobs(release, command):
    sweep_of(release)
    again = command("simulate", *SWEEP, "seed=0,1,2")
    assert (again.status, again.out.count("skipped"), again.err) == (0, 2, "")
    frame = tb.load_sweep("sweep").to_frame()
    assert list(frame.pooled_trials) == [12, 12]
    assert "No job pairs these two" in command("report", "sweep").out


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_pickle_of_a_run_opens(release):
    run = pickle.loads((FORMAT_1.parent / release / "run.pickle").read_bytes())
    assert run.beamformers["rls"].trial_sinr_db is None
    assert list(run.to_frame().sinr_db[:2]) == list(run.beamformers["rls"].sinr_db)
    assert run.merge(run).optimum.count == 8


def things_of(release):
    return pickle.loads(
        lzma.decompress((FORMAT_1.parent / release / "things.pickle.xz").read_bytes())
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_released_beamformers_and_their_states_carry_on(release):
    things = things_of(release)
    steering = things["scenario"].array().steering(60.0)
    for stream in things["narrowband"]:
        former, state = stream["beamformer"], stream["first"].state
        rest = tb.beamform(former, store.radio()[40:60], steering, state=state)
        assert_allclose(rest.output, stream["rest"], atol=1e-6, err_msg=former.title)
    assert things["array"] == tb.Array.circular(5, 0.4)
    assert_allclose(tb.lcmv_weights(np.eye(4), things["constraints"]), [1, 0, 0, 0])


@pytest.mark.parametrize("release", RELEASES[1:])
def test_released_data_is_what_its_seed_still_gives(release):
    things = things_of(release)
    old, new = things["data"], tb.draw(things["scenario"], 2, 5)
    assert_allclose(old.x, new.x, atol=1e-5)
    assert_allclose(old.sinr_db(old.steering), new.sinr_db(new.steering))


@pytest.mark.parametrize("release", RELEASES[1:])
def test_released_wideband_states_carry_on(release):
    for stream in things_of(release)["wideband"]:
        arguments = stream["x"], store.RATE, store.POSITIONS
        keys = stream["keys"] | {"state": stream["first"].state}
        assert_allclose(
            tb.beamform_wideband(*arguments, 10, **keys).output, stream["rest"], atol=1e-4
        )
        with pytest.raises(ValueError, match="other settings.*look was"):
            tb.beamform_wideband(*arguments, 11, **keys)


@pytest.mark.filterwarnings("ignore:output.wav peaks")
def test_released_results_of_recordings_print_and_save(tmp_path):
    for number, result in enumerate(things_of("9790aed")["results"]):
        result.save(tmp_path / str(number))
        saved = read_summary(tmp_path / str(number))
        assert saved["peaks_deg"] == result.summary["peaks_deg"] != []
        assert f"{saved['peaks_deg'][0]:.1f}" in str(result)
        if hasattr(result, "output"):
            assert_allclose(np.load(tmp_path / str(number) / "output.npy"), result.output)


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_config_of_a_recording_runs_again(release, command):
    folder = FORMAT_1.parent / release / "applied"
    np.save("x.npy", store.radio())
    done = command("apply", "--config-dir", folder, "--config-name", "config", "hydra.run.dir=new")
    assert done.status == 0, done.err
    old, new = read_summary(folder), read_summary(Path("new"))
    assert old.keys() <= new.keys()
    assert_allclose(new["peaks_deg"], old["peaks_deg"], atol=0.01)
    assert_allclose(np.load("new/weights.npy"), np.load(folder / "weights.npy"), atol=1e-6)
