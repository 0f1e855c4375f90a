"""What the scripts share."""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def cell(values: Iterable[float], sign: str = "") -> str:
    return " / ".join(f"{value:{sign}z.1f}" for value in values).replace("-", "−")


def run_torchbeam(folder: Path, *overrides: str) -> dict[str, Any]:
    """Run the command into `folder`, and return its summary."""
    command = [sys.executable, "-m", "torchbeam", f"hydra.run.dir={folder}", *overrides]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))
