"""What a job is known by: its config, and fingerprints of the files and classes that it names.

The config names its folder. The fingerprints are stored in its summary, and tell whether a folder's
results are of the files and the code as they are now.
"""

import hashlib
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from torchbeam.recordings.placement import with_positions
from torchbeam.reporting import files
from torchbeam.settings import added_keys
from torchbeam.studies.components import find_code

Config = dict[str, Any]
Fingerprints = dict[str, str]  # by a description of the file or class
# No result depends on these.
PRESENTATION_KEYS = ("memory_gb", "figure", "baseline", "objective", "max_jobs", "report")
_DIGITS = 10


def digest(config: Config) -> str:
    relevant = added_keys.without_defaults(config, added_keys.for_command(config))
    relevant = {key: value for key, value in relevant.items() if key not in PRESENTATION_KEYS}
    return _hashed(json.dumps(relevant, sort_keys=True, default=str).encode())


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def find_job_folder(sweep: Path, config: Config) -> Path | None:
    return min(sweep.glob(f"*-{digest(config)}"), default=None)


def job_folder(sweep: Path, swept: list[str], config: Config) -> Path:
    """The one that it has, or else a new one. The `swept` overrides tell it from others."""
    pairs = (override.partition("=") for override in swept)
    short = " ".join(f"{key.rpartition('.')[2]}={value}" for key, _, value in pairs)
    name = f"{files.slug(short) or 'job'}-{digest(config)}"
    return find_job_folder(sweep, config) or sweep / name


def asked_config(summary: dict[str, Any]) -> Config:
    """The summary's own config holds what tuning has chosen."""
    return (summary.get("tuning") or summary)["config"]


def finished_summary(folder: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        summary = json.loads((folder / files.SUMMARY).read_bytes())
        digest(asked_config(summary))
        return summary
    return None


def of_code(code: Any) -> Fingerprints:
    """Of a user's class, or of the function of a `PerTrial`."""
    from torchbeam.studies.code_digest import digest_of

    module = getattr(code, "__module__", None) or ""
    if module.startswith("torchbeam.") or not hasattr(code, "__qualname__"):
        return {}
    kind = "class" if isinstance(code, type) else "function"
    return {f"the {kind} {module}.{code.__qualname__}": digest_of(code, is_code=True)}


@cache
def _of_target(target: str) -> Fingerprints:
    """Once in a launch, before the class has run, and perhaps changed a variable of its own."""
    return of_code(find_code(target))


def forget() -> None:
    _of_target.cache_clear()


def _of_positions(points: Any) -> str:
    """Of the numbers, so that a file which is only saved again stays the same."""
    padded = [[float(value) + 0.0 for value in (*point, 0)[:3]] for point in points]
    return f"{len(padded)} sensors {_hashed(json.dumps(padded).encode())}"


@cache
def _of_file(path: Path, *state: int) -> bytes:
    """`state` changes when the file does. It spares a sweep reading a recording for each job."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _files_named(key: str, given: Any) -> list[Path]:
    from torchbeam.formats.sigmf_files import with_partners
    from torchbeam.recordings.keys import paths_of

    return [file for path in paths_of(key, given) for file in with_partners(path)]


def _of_files(key: str, given: Any) -> str:
    digests = []
    for path in filter(Path.is_file, _files_named(key, given)):  # A pipe can be read only once.
        state = path.stat()
        digests.append(_of_file(path.absolute(), state.st_size, state.st_ctime_ns, state.st_ino))
    if not digests:
        raise FileNotFoundError
    return _hashed(b"".join(digests))


def _own_targets(node: Any) -> Iterator[str]:
    if isinstance(node, Mapping):
        target = node.get("_target_")
        if isinstance(target, str) and not target.startswith("torchbeam."):
            yield target
        if target == "torchbeam.PerTrial" and isinstance(node.get("function"), str):
            yield node["function"]
        for inner in node.values():
            yield from _own_targets(inner)


def _named(config: Config) -> tuple[dict[str, Any], list[str]]:
    """The keys that name files, with their values; and the user's classes that will run."""
    named = {key: config.get(key) for key in ("input", "gains")}
    for section in ("scenario", "array"):
        if isinstance(config.get(section), Mapping):
            named[f"{section}.positions"] = config[section].get("positions")
    named = {
        key: value
        for key, value in named.items()
        if value != "-" and (isinstance(value, str) or (key == "input" and value))
    }
    nodes = config.get("beamformers") or {"": config.get("beamformer")}
    only = config.get("only")
    if isinstance(nodes, Mapping) and isinstance(only, str | list):
        labels = [only] if isinstance(only, str) else only
        nodes = {label: node for label, node in nodes.items() if label in labels}
    return named, list(_own_targets(nodes))


def fingerprints(config: Config) -> Fingerprints:
    """What cannot be read has none: a job that needs it will say so."""
    found = {}
    named, targets = _named(config)
    for key, given in named.items():
        with suppress(OSError, ValueError):
            if key == "scenario.positions":
                points = with_positions(config["scenario"])[0]["positions"]
                found[f"{key}={given}"] = _of_positions(points)
            else:
                found[f"{key}={given}"] = _of_files(key, given)
    for target in targets:
        with suppress(ValueError):
            found |= _of_target(target)
    return found


def stored_fingerprints(folder: Path, summary: dict[str, Any]) -> Fingerprints:
    """Early releases stored none, but may show the array that a file of positions gave them."""
    if "fingerprints" in summary:
        return summary["fingerprints"]
    given = _named(summary["config"])[0].get("scenario.positions")
    if given is None:
        return {}
    from torchbeam.studies.patterns import read_patterns

    with suppress(OSError, ValueError):
        return {f"scenario.positions={given}": _of_positions(read_patterns(folder)["positions"])}
    # A title begins with the number of sensors, as the fingerprint does.
    return {f"scenario.positions={given}": summary.get("title", "").partition(",")[0]}


def differences(first: Fingerprints, second: Fingerprints) -> list[str]:
    """What both name, and differs. An early release may give only the start of a fingerprint."""
    return [
        name
        for name, mark in first.items()
        if name in second and not (mark.startswith(second[name]) or second[name].startswith(mark))
    ]


def require_unchanged(folder: Path, now: Fingerprints, remedy: str) -> None:
    """Refuse to go on from the result in `folder`, if it is of other code or other files."""
    if not now or not (summary := finished_summary(folder)):
        return
    for name in differences(now, stored_fingerprints(folder, summary)):
        cause = f"{name} has changed"
        if name.startswith(("the class", "the function")):
            cause += ", or Python's version has,"
        raise ValueError(
            f"{cause} since {folder} was run, and results of the two must not be mixed; {remedy}"
        )


def require_unchanged_in(sweep: Path, now: Fingerprints, remedy: str) -> None:
    for path in sorted(sweep.glob(f"*/{files.SUMMARY}")) if now else ():
        require_unchanged(path.parent, now, remedy)


def saved_since(folder: Path, summary: dict[str, Any]) -> list[Path]:
    """For a job without fingerprints, the files that are newer. A copy is, so it proves nothing."""
    if "fingerprints" in summary:
        return []
    named, targets = _named(summary["config"])
    paths = []
    for key, given in named.items():
        with suppress(ValueError):
            paths += _files_named(key, given)
    for target in targets:
        with suppress(ValueError, AttributeError, TypeError):
            paths.append(Path(str(sys.modules[find_code(target).__module__].__file__)))
    finished = (folder / files.SUMMARY).stat().st_mtime
    return [path for path in paths if path.is_file() and path.stat().st_mtime > finished]
