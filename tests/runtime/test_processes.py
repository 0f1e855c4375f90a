"""Work shared with forked children gives what the parent alone would."""

import os
import select
import signal
import subprocess
import sys
import time
import warnings
from functools import partial

import pytest
import torch

from torchbeam.runtime import processes, threads
from torchbeam.settings import notices

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def in_command(monkeypatch):
    monkeypatch.setattr(threads, "count", lambda: 3)
    token, before = notices.is_command.set(True), torch.get_num_threads()
    yield
    notices.is_command.reset(token)
    torch.set_num_threads(before)


def first_in_a_child(task):
    """The parent holds back until a child has taken the task."""
    heard, said = os.pipe()

    def announced():
        os.write(said, b"!")
        return task()

    try:
        return processes.share_out([announced], lambda: select.select([heard], [], [], 60))[0]
    finally:
        os.close(heard)
        os.close(said)


def test_each_task_is_done_once_and_results_keep_their_order(in_command, tmp_path):
    def square(n):
        with (tmp_path / "log").open("a") as log:
            log.write(f"{n}\n")
        return n * n

    squares = processes.share_out([partial(square, n) for n in range(300)])
    assert squares == [n * n for n in range(300)]
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == list(range(300))


def test_a_child_can_use_torch_after_the_parent_has_used_its_threads(in_command):
    ones = torch.ones(1500, 1500)
    (ones + ones).sum()
    process, total = first_in_a_child(lambda: (os.getpid(), float((ones + ones).sum())))
    assert process != os.getpid() and total == 2 * 1500**2


@pytest.mark.parametrize(
    "mishap",
    [
        lambda: 1 / 0,
        lambda: os.kill(os.getpid(), signal.SIGKILL),
        lambda: print("a remark", file=sys.stderr),
        lambda: warnings.warn("a warning", stacklevel=1),
    ],
    ids=["raises", "is killed", "prints", "warns"],
)
@pytest.mark.filterwarnings("always:a warning")
def test_the_parent_repeats_what_went_amiss_in_a_child(in_command, capfd, mishap):
    parent = os.getpid()

    def task():
        if os.getpid() != parent:
            mishap()
        return os.getpid()

    assert first_in_a_child(task) == parent
    assert capfd.readouterr() == ("", "")


def test_an_interruption_ends_the_children(in_command):
    heard, said = os.pipe()
    child = []

    def sleep():
        os.write(said, str(os.getpid()).encode())
        time.sleep(600)

    def interrupt():
        child.append(int(os.read(heard, 20)))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        processes.share_out([sleep], interrupt)
    with pytest.raises(ProcessLookupError):
        os.kill(child[0], 0)


def test_without_room_for_a_child_the_parent_does_all(in_command, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert processes.share_out([os.getpid] * 3) == [os.getpid()] * 3


def test_a_users_own_process_is_not_forked(monkeypatch):
    monkeypatch.setattr(threads, "count", torch.get_num_threads)
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"))
    assert processes.share_out([os.getpid] * 3) == [os.getpid()] * 3


def test_kernels_compiled_side_by_side_are_kept_and_give_the_same(tmp_path):
    keys = ["trials=4", "snapshots=30", "only=[sg,sm_sg]", "figure.formats=[]"]
    start = "from torchbeam.cli.simulate import main; main()"
    said = [
        subprocess.run(
            [sys.executable, "-c", start, *keys, f"hydra.run.dir={tmp_path / name}"],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "OMP_NUM_THREADS": "2"},
            capture_output=True,
            text=True,
            check=True,
        ).stderr
        for name in ("first", "second")
    ]
    assert [text.count("Compiling kernels") for text in said] == [1, 0]
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert len({path.read_text() for path in tmp_path.glob("*/curves.csv")}) == 1
