"""Reads the manual's pages, and runs one just as it is written.

`python -m tests.manual PAGE...` runs these pages, and copies in the pictures that they make.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from torchbeam.settings import shipped

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("docs/**/*.md"))]
# What `make run` does not install.
EXTRAS = (
    *("scipy", "h5py", "pandas", "sigmf", "joblib", "submitit", "psutil", "optuna", "cvxpy"),
    *("hydra_plugins", "pyroomacoustics", "pystoi", "padasip", "triton"),
)
NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


class Block(NamedTuple):
    kind: str
    text: str
    file: str | None  # that it is the content of
    prints: str | None


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def defaults_in(*names):
    """The keys of these shipped configs, but for Hydra's own."""
    return {
        key: value for name in names for key, value in shipped.load(name).items() if key != "hydra"
    }


def blocks_of(page):
    pattern = r"(?:`(\S+)`:)?\n\n```(\w+)\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    found = re.findall(pattern, text_of(page), re.S)
    fences = sum(4 if prints else 2 for *_, prints in found)
    assert fences == text_of(page).count("```"), "a block lacks its kind, or its empty line"
    return [
        Block(kind, text, name if name.endswith((".py", ".yaml")) else None, prints or None)
        for name, kind, text, prints in found
    ]


def is_fraction(word):
    return bool(re.fullmatch(NUMBER, word)) and not word.lstrip("+-").isdigit()


def pattern_for(word):
    if re.fullmatch(NUMBER, word):
        number = f"({NUMBER})" if is_fraction(word) else re.escape(word)
        return rf"(?<![-+\d]){number}(?!\d)"
    if word.isspace():
        return r"\s+"
    # A table's rule is as long as its widest cell.
    return {"…": ".*?", "-": "-+"}.get(word[0], re.escape(word))


def is_printed(shown, printed):
    """Whole numbers must be equal, and others may be one off in their last digit."""
    words = re.findall(rf"{NUMBER}|-+|\s+|.", shown.strip())
    if not (found := re.fullmatch("".join(map(pattern_for, words)), printed.strip(), re.S)):
        return False
    pairs = zip(map(Decimal, filter(is_fraction, words)), map(Decimal, found.groups()), strict=True)
    return all(abs(got - value) <= Decimal(10) ** value.as_tuple().exponent for value, got in pairs)


def check_printed(block, printed):
    if block.prints:
        assert is_printed(block.prints, printed), f"{block.text}\nprints\n\n{printed}"


def is_saved(block):
    """Saves a file that the reader is to write, and checks the copy of one of ours."""
    if block.file and (ROOT / block.file).exists():
        assert block.text == text_of(block.file), f"the copy of {block.file} is stale"
    elif block.file:
        Path(block.file).parent.mkdir(parents=True, exist_ok=True)
        Path(block.file).write_text(block.text, "utf-8")
    return bool(block.file)


def lay_out_clone(folder):
    (folder / "outputs").mkdir()
    (folder / "experiments").symlink_to(ROOT / "experiments")


def shell(line, **environment):
    """Gives what it prints. .ci/run itself installs and runs the tests; here they are rehearsed."""
    if re.match(r"python -m (venv|pip install)|\. \.venv", line):
        return ""
    line = re.sub(r"^make ", f"make --dry-run -C '{ROOT}' ", line)
    line = re.sub(r"^tensorboard (.*)", r"tensorboard --inspect \1 | grep 'Found event'", line)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", line],
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout


def run_as_written(page):
    """In the working folder. Gives each picture of the page with the file that was made for it."""
    Path("bare").mkdir()
    Path("bare/sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))"
    )
    for block in blocks_of(page):
        if is_saved(block):
            continue
        lines = block.text.splitlines()
        if block.kind == "python":
            Path("example.py").write_text(block.text, "utf-8")
            lines = ["python example.py"]
        check_printed(block, "".join(shell(line, PYTHONPATH="bare") for line in lines))
    pictures = {}
    for shown, made in re.findall(r'([\w./]+\.png)[)"].*\n<!-- made as (\S+) -->', text_of(page)):
        (pictures[(ROOT / page).parent / shown],) = Path().glob(made)
    return pictures


if __name__ == "__main__":
    for page in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            lay_out_clone(Path())
            for shown, made in run_as_written(page).items():
                shutil.copy(made, shown)
            os.chdir(ROOT)
