"""What a release stored must keep opening. Never make these files again; add new ones."""

import csv
from pathlib import Path

import pytest
import torch
from helpers import ARRAY, BOUNDS, A
from numpy.testing import assert_allclose

import torchbeam as tb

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
def test_a_saved_state_carries_on(name):
    saved = torch.load(FORMAT_1 / "states.pt", weights_only=True)[name]
    result = tb.beamform(STREAMS[name], saved["rest"], A, state=saved["state"])
    assert_allclose(result.weights, saved["weights"], atol=1e-9)


@pytest.mark.usefixtures("no_drawing")
def test_a_saved_summary_is_reported(command):
    assert command("report", FORMAT_1, "--output", "report").status == 0
    with Path("report/sweep.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["beamformer"], row["pooled_trials"]) == ("sm_sg", "25")
    assert float(row["final_sinr_db"]) == pytest.approx(6.124, abs=1e-3)
