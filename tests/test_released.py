"""What a release stored must keep opening. Never make these files again; add new ones."""

import csv
import json
from pathlib import Path

import pytest
import torch
from helpers import ARRAY, BOUNDS, A, read_summary
from numpy.testing import assert_allclose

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
