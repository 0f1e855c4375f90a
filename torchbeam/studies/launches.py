"""The record of which jobs a sweep was meant to run, and how each one ended."""

import json
import secrets
from pathlib import Path

from torchbeam.reporting import files

ERROR = "error.txt"
_FOLDER = "launches"


def record_launch(sweep: Path, jobs: dict[str, str], key: str) -> None:
    """`jobs` maps each job's folder to its swept overrides. `key` is the one that named `sweep`.

    Every launch has its own file, so that several machines can share the sweep's folder.
    """
    with files.staged(sweep / _FOLDER, key) as stage:
        content = {"format": files.RESULT_FORMAT, "jobs": jobs}
        files.write_json(stage / f"{secrets.token_hex(6)}.json", content)


def planned_jobs(root: Path, nested: bool = True) -> dict[Path, str]:
    jobs: dict[Path, str] = {}
    for path in sorted(root.glob(f"{'**/' * nested}{_FOLDER}/*.json")):
        try:
            listed = json.loads(path.read_bytes())["jobs"].items()
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ValueError(f"{path} is damaged; delete it, or launch the sweep again") from None
        jobs |= {path.parent.parent / name: overrides for name, overrides in listed}
    return jobs


def job_problem(folder: Path) -> str | None:
    """Why a job has no result; None if it has one."""
    if (folder / files.SUMMARY).is_file():
        return None
    return job_error(folder) or "missing; it did not start or did not finish"


def job_error(folder: Path) -> str | None:
    if not (folder / ERROR).is_file():
        return None
    return "failed: " + (folder / ERROR).read_text("utf-8", "replace").partition("\n")[0]
