"""The site that `make docs` builds."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from manual import ROOT

import torchbeam as tb

pytestmark = pytest.mark.slow


@pytest.fixture
def build(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "zensical.toml", tmp_path)
    (tmp_path / "torchbeam").symlink_to(ROOT / "torchbeam")
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return lambda: subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)


def test_it_has_the_docstring_of_every_public_name_and_of_no_private_one(build, tmp_path):
    assert build().returncode == 0
    html = "".join(path.read_text("utf-8") for path in tmp_path.glob("outputs/site/**/*.html"))
    shown = set(re.findall(r'<h\d id="torchbeam\.([\w.]+)"', html))
    assert {name for name in shown if "." not in name} == set(tb.__all__)
    assert {"Run.compare", "Located.plot", "Capture.tune"} <= shown
    assert not [name for name in shown if "._" in name]
    assert "(1 − δ/|y|)·y*, a snapshot" in html  # A conjugate is no emphasis.
    assert "<blockquote>" not in html  # An example's prompt is no quotation.


@pytest.mark.parametrize("link", ["gone.md", "architecture.md#gone"])
def test_a_broken_link_fails_it(build, tmp_path, link):
    with (tmp_path / "docs/index.md").open("a") as page:
        page.write(f"\n[a page]({link})\n")
    done = build()
    assert done.returncode != 0
    assert b"does not exist" in done.stdout + done.stderr
