"""What every beamformer must do."""

import io
import pickle

import numpy as np
import pytest
import torch
import transcriptions
from helpers import ARRAY, FORMERS, A, M, data, sinr_db, steering
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb

TAKE_ONE = (
    *(tb.RobustCapon, tb.WorstCase, tb.SelfCalibrating, tb.Eigenspace, tb.DominantModeRejection),
    *(tb.Mswf, tb.Cg, tb.SmCg, tb.CcmRls, tb.SmDuvall),
)
# Before m snapshots these may sit at a loading of 1e-9, which magnifies rounding.
BARELY_LOADED = (tb.RobustCapon, tb.WorstCase, tb.DominantModeRejection, tb.Mswf, tb.Shrinkage)


@pytest.fixture(params=FORMERS.values(), ids=FORMERS.keys(), scope="module")
def former(request):
    return request.param


def assert_same(first, second, atol=1e-9):
    assert_array_equal(first.updated, second.updated)
    assert_allclose(first.output, second.output, atol=atol, rtol=0)
    assert_allclose(first.weights, second.weights, atol=atol, rtol=0)


def assert_transcribed(former, result, x, c, f):
    settled = M if isinstance(former, BARELY_LOADED) else 0
    for trial, snapshots in enumerate(x):
        output, updated, weights = transcriptions.run(former, snapshots, c, f)
        assert_array_equal(result.updated[trial], updated)
        assert_allclose(result.output[trial, settled:], output[settled:], atol=1e-9, rtol=0)
        assert_allclose(result.output[trial], output, atol=1e-4, rtol=0)
        assert_allclose(result.weights[trial], weights, atol=1e-9, rtol=0)
    if isinstance(former, tb.SelfCalibrating):
        return  # Its gain holds toward the source that it finds.
    assert_allclose(result.weights @ c.conj(), np.broadcast_to(f, (len(x), len(f))), atol=1e-12)


@pytest.mark.parametrize(("scale", "gamma"), [(1, 1), (2.5 * np.exp(0.7j), 1.5 - 2j)])
def test_agrees_with_its_transcription(former, scale, gamma):
    x, a = data(3, 80), scale * A
    result = tb.beamform(former, x, a, gamma=gamma, backend="torch")
    assert_transcribed(former, result, x, a[:, None], [np.conj(gamma)])
    if hasattr(former, "bound"):
        assert 0 < result.updated.mean() < 1


def test_meets_several_constraints_or_refuses_by_name(former):
    x, c, f = data(2, 60), np.stack([A, 3 * steering(140)], 1), [1, 0.3j]
    if isinstance(former, TAKE_ONE):
        with pytest.raises(ValueError, match=f"{type(former).__name__} takes one"):
            tb.beamform(former, x, tb.Constraints(c, f))
    else:
        assert_transcribed(former, tb.beamform(former, x, tb.Constraints(c, f)), x, c, f)


def test_improves_on_its_start(former):
    x = data(4, 300)
    before, after = (sinr_db(tb.beamform(former, x[:, :n], A).weights).mean() for n in (0, 300))
    assert after == before if isinstance(former, tb.DelayAndSum) else after > before + 1


def test_trials_are_independent_and_may_have_their_own_steering(former):
    x, looks = data(2, 1, 40), ARRAY.steering([80.0, 100.0, 60.0]).numpy()
    together = tb.beamform(former, x, looks)
    assert together.weights.shape == (2, 3, M)
    for trial, look in ((0, 0), (1, 2)):
        alone = tb.beamform(former, x[trial, 0], looks[look])
        assert alone.output.shape == (40,)
        assert_array_equal(alone.updated, together.updated[trial, look])
        assert_allclose(alone.weights, together.weights[trial, look], atol=1e-9)


def test_both_mask_paths_agree(former):
    x = data(5, 60)
    assert_same(*(tb.beamform(former, x, A, masking=path) for path in ("dense", "gather")))


@settings(max_examples=3)
@given(cuts=st.lists(st.integers(0, 40), min_size=1, max_size=3).map(sorted))
def test_a_stream_can_be_cut_anywhere(former, cuts):
    x, state, pieces = data(2, 40), None, []
    for piece in np.split(x, cuts, axis=1):
        pieces.append(tb.beamform(former, piece, A, state=state))
        state = pieces[-1].state
    whole = tb.beamform(former, x, A)
    assert_array_equal(np.hstack([piece.updated for piece in pieces]), whole.updated)
    assert_allclose(np.hstack([piece.output for piece in pieces]), whole.output, atol=1e-9)
    assert_allclose(pieces[-1].weights, whole.weights, atol=1e-9)


def test_a_state_can_be_stored_and_used_twice(former):
    x, file = data(2, 40), io.BytesIO()
    state = tb.beamform(former, x[:, :20], A).state
    torch.save(state, file)
    first = tb.beamform(former, x[:, 20:], A, state=state)
    assert_same(first, tb.beamform(former, x[:, 20:], A, state=state), atol=0)
    loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    assert_same(
        first, tb.beamform(pickle.loads(pickle.dumps(former)), x[:, 20:], A, state=loaded), atol=0
    )


@pytest.mark.parametrize(
    ("precision", "other"),
    [(torch.complex64, torch.complex128), (torch.complex128, torch.complex64)],
)
def test_keeps_the_datas_precision_and_its_inputs(former, precision, other):
    x, a = torch.from_numpy(data(2, 30)).to(precision), torch.from_numpy(A).to(other)
    x_before, a_before = x.clone(), a.clone()
    result = tb.beamform(former, x, a)
    assert (result.output.dtype, result.weights.dtype) == (precision, precision)
    assert torch.equal(x, x_before) and torch.equal(a, a_before)
    assert_allclose(result.weights, tb.beamform(former, data(2, 30), A).weights, atol=1e-3)


def test_never_reads_a_value_on_the_dense_path(former):
    """Meta tensors have no values: .item(), a boolean index or a branch on one would raise."""
    x = torch.empty(3, 14, M, dtype=torch.complex64, device="meta")
    result = tb.beamform(former, x, ARRAY.steering(80.0))
    result = tb.beamform(former, x, ARRAY.steering(80.0).to("meta"), state=result.state)
    assert result.output.is_meta and result.weights.shape == (3, M)


@pytest.mark.cuda
@pytest.mark.parametrize("masking", ["dense", "gather"])
def test_cuda_agrees_with_the_cpu(former, masking):
    x = torch.from_numpy(data(5, 60))
    on_gpu, on_cpu = tb.beamform(former, x.cuda(), A, masking=masking), tb.beamform(former, x, A)
    assert on_gpu.weights.is_cuda
    assert torch.equal(on_gpu.updated.cpu(), on_cpu.updated)
    assert_allclose(on_gpu.weights.cpu(), on_cpu.weights, atol=1e-8)


@pytest.mark.parametrize("forgetting", [1, 0.9])
@pytest.mark.parametrize("refresh", [1, 3])
@pytest.mark.parametrize("kind", [tb.Smi, tb.Avf])
def test_solves_batched_over_time_equal_those_made_one_by_one(kind, refresh, forgetting):
    x, looks = data(2, 700), ARRAY.steering([80.0, 70.0])
    one_by_one = type("Mine", (kind,), {})
    assert_same(
        *(
            tb.beamform(k(forgetting=forgetting, refresh=refresh), x, looks, backend="torch")
            for k in (kind, one_by_one)
        )
    )
