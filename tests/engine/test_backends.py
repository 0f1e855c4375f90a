"""Which back end runs, on how many threads, and where its kernels are kept."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from helpers import ARRAY, A, data
from numpy.testing import assert_array_equal

import torchbeam as tb
from torchbeam.runtime import threads


class Still(tb.Sg):
    def update(self, state, snapshot, feasible):
        return {}


class Never(tb.FixedBound):
    def select(self, state, magnitude, weight_norm):
        return magnitude < 0


@pytest.mark.parametrize("former", [Still(1e-3), tb.SmSg(Never(0.1))])
def test_a_subclass_runs_its_own_code(former):
    assert tb.beamform(former, data(30), A).weights == pytest.approx(A)


@pytest.mark.parametrize(
    ("former", "options", "cause"),
    [
        (Still(), {}, "Still has no compiled kernel"),
        (tb.SmSg(Never(1)), {}, "bound Never"),
        (tb.SmIaa(ARRAY), {}, "SmIaa"),
        (tb.SmRls(), {"masking": "dense"}, "masking=dense"),
    ],
)
def test_insisting_on_a_kernel_that_is_not_there(former, options, cause):
    with pytest.raises(ValueError, match=f"{cause}.*backend=auto"):
        tb.beamform(former, data(5), A, backend="numba", **options)
    with pytest.raises(ValueError, match=f"beamformers.mine: .*{cause}"):
        tb.simulate({"mine": former}, tb.Scenario(sensors=8), backend="numba", **options)


def test_threads_change_no_result_and_are_left_as_they_were():
    def work(_=None):
        run = tb.simulate({"a": tb.SmRls()}, tb.Scenario(sensors=8), trials=175, snapshots=60)
        return tb.beamform(tb.SmRls(), data(70, 300), A).output, run.beamformers["a"].sinr_db

    alone = work()
    torch.set_num_threads(3)
    try:
        with ThreadPoolExecutor(2) as callers:
            results = [work(), *callers.map(work, range(2))]
        with ThreadPoolExecutor(1) as newcomer:
            assert torch.get_num_threads() == newcomer.submit(torch.get_num_threads).result() == 3
    finally:
        torch.set_num_threads(1)
    for result in results:
        for shared, expected in zip(result, alone, strict=True):
            assert_array_equal(shared, expected)


@pytest.mark.parametrize("failing", [0, 1, 19])
def test_a_failure_in_any_thread_is_raised(monkeypatch, failing):
    monkeypatch.setattr(threads, "count", lambda: 3)
    try:
        with pytest.raises(ZeroDivisionError):
            threads.share_out(lambda k: 1 / (k - failing), range(20))
    finally:
        torch.set_num_threads(1)


RUN = """
import torch, torchbeam as tb
x = torch.ones(5, 2, dtype=torch.{})
assert abs(tb.beamform(tb.Sg(0.5), x, [1, 0]).weights[1] + 31 / 32) < 1e-6
"""


def start(cache, dtype="complex64", before=""):
    return subprocess.Popen(
        [sys.executable, "-c", before + RUN.format(dtype)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(*children):
    said = [child.communicate()[1] for child in children]
    assert not any(child.returncode for child in children), said
    return said


@pytest.mark.slow
def test_workers_that_start_together_compile_only_what_they_need_and_only_once(tmp_path):
    dtypes = ("complex64", "complex128", "complex64")
    assert "Compiling" in finish(*[start(tmp_path, dtype) for dtype in dtypes])[1]
    assert finish(*[start(tmp_path, dtype) for dtype in dtypes[:2]]) == ["", ""]
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


@pytest.mark.slow
def test_an_install_where_nothing_can_be_written(tmp_path):
    refuse = (
        "from unittest import mock\n"
        "mock.patch('tempfile.TemporaryFile', side_effect=PermissionError).start()"
    )
    assert "set NUMBA_CACHE_DIR" in finish(start(tmp_path, before=refuse))[0]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_helper_starts_no_threads_of_its_own():
    """A second OpenMP team makes every later operator of torch wait for a sleeping thread."""
    script = """
import os, threading, torch
from torchbeam.runtime import threads
torch.set_num_threads(2)
x, both, counts = torch.ones(300, 300), threading.Barrier(2), []
x @ x
def work(_):
    both.wait()
    counts.append(len(os.listdir("/proc/self/task")))
    both.wait()
    x @ x
    both.wait()
    counts.append(len(os.listdir("/proc/self/task")))
threads.share_out(work, range(2))
assert max(counts[2:]) <= max(counts[:2]), counts
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
