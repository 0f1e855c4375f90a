"""Paired leads, and each trial's SINR."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torchbeam as tb
from torchbeam.simulation.statistics import CrossMoments

SCENE = tb.Scenario(sensors=6, sources=3, doas="random", gain_error_db=0.5)
FORMERS = {"rls": tb.Rls(), "sg": tb.Sg(3e-4), "avf": tb.Avf(3)}


def moments_of(values):
    """Of [trials, labels]."""
    centred = values - values.mean(0)
    labels = list("abc")[: values.shape[1]]
    return CrossMoments(labels, len(values), values.mean(0)[None], (centred.T @ centred)[None])


def paired_interval(a, b):
    """From linear SINRs [trials, points], with SciPy's t."""
    differences = a / a.mean(0) - b / b.mean(0)
    margin = scipy.stats.t.ppf(0.975, len(a) - 1) * scipy.stats.sem(differences) * 10 / np.log(10)
    lead = 10 * np.log10(a.mean(0) / b.mean(0))
    return lead, (lead - margin, lead + margin)


def linear(run, label):
    return 10 ** (run.beamformers[label].trial_sinr_db / 10)


def test_each_trial_has_the_sinr_of_its_own_weights():
    run = tb.simulate(FORMERS, SCENE, trials=30, snapshots=40, per_trial=True)
    data = tb.draw(SCENE, 30, 40)
    expected = data.sinr_db(tb.beamform(tb.Rls(), data.x, data.steering).weights)
    kept = run.beamformers["rls"].trial_sinr_db
    assert kept.shape == (30, len(run.snapshots))
    assert_allclose(kept[:, -1], expected, atol=1e-3)


def test_the_lead_is_the_paired_one_whatever_the_chunks_and_needs_no_trials():
    settings = {"trials": 110, "snapshots": 30, "dtype": "complex128"}
    whole = tb.simulate(FORMERS, SCENE, per_trial=True, **settings)
    chunked = tb.simulate(FORMERS, SCENE, memory_gb=0.0015, **settings)
    assert chunked.chunk_trials < 110 and chunked.beamformers["sg"].trial_sinr_db is None
    lead_db, band_db = paired_interval(linear(whole, "avf"), linear(whole, "rls"))
    for run in (whole, chunked):
        lead = run.compare("avf", "rls")
        assert_allclose(lead.lead_db, lead_db, atol=1e-9)
        assert_allclose(lead.band_db, band_db, atol=1e-6)
    assert_allclose(whole.compare("sg", "sg").band_db, 0, atol=1e-7)


def test_leads_pool_exactly_across_seeds():
    settings = {"trials": 20, "snapshots": 30, "per_trial": True, "baseline": "rls"}
    study = tb.sweep(FORMERS, SCENE, {"seed": [0, 1, 2]}, **settings)
    a, b = (np.concatenate([linear(run, k) for run in study.runs]) for k in ("sg", "rls"))
    lead_db, (low_db, high_db) = paired_interval(a, b)
    row = study.to_frame().set_index("beamformer").loc["sg"]
    expected = lead_db[-1], low_db[-1], high_db[-1]
    assert_allclose((row.lead_db, row.lead_low_db, row.lead_high_db), expected, atol=1e-6)


def test_the_interval_covers_the_true_lead_19_times_in_20():
    """400 studies of 50 trials, against the lead over all of them."""
    run = tb.simulate(
        FORMERS, SCENE, trials=20_000, snapshots=25, evaluate_every=25, per_trial=True
    )
    truth = run.compare("avf", "rls").lead_db[-1]
    trials = np.stack([linear(run, label)[:, -1] for label in ("avf", "rls")], 1)
    bands = np.array([moments_of(part).lead("a", "b").band_db for part in np.split(trials, 400)])
    assert 0.92 < np.mean((bands[:, 0] <= truth) & (truth <= bands[:, 1])) < 0.98
    apart = sum(np.ptp(run.beamformers[k].band_db, axis=0)[-1] ** 2 for k in ("avf", "rls")) ** 0.5
    assert np.ptp(run.compare("avf", "rls").band_db, axis=0)[-1] < 0.8 * apart


@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(1, 30))
def test_cross_moments_merge_in_any_order_of_labels(seed, first, second):
    values = np.random.default_rng(seed).lognormal(size=(first + second, 3))
    later = moments_of(values[first:]).of({"c": "c", "a": "a", "b": "b"})
    merged, whole = moments_of(values[:first]).merge(later), moments_of(values)
    assert_allclose(merged.mean, whole.mean)
    assert_allclose(merged.deviations, whole.deviations, atol=1e-9)


def test_an_unknown_label_and_too_many_kept_trials_are_refused():
    run = tb.simulate(FORMERS, SCENE, trials=1, snapshots=3)
    assert np.isnan(run.compare("sg", "rls").band_db).all()
    with pytest.raises(ValueError, match="did you mean rls"):
        run.compare("sg", "rsl")
    with pytest.raises(ValueError, match="per_trial needs about"):
        tb.simulate(FORMERS, SCENE, trials=10**10, per_trial=True)
