"""The `torchbeam-report` command."""

import argparse
import os
import re
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from torchbeam.cli.launch import guarded
from torchbeam.reporting import terminal
from torchbeam.settings import checks
from torchbeam.studies.report_options import ReportOptions

_KEYS = """keys:
  baseline=LABEL                   leads are over this one, not over the best of the others
  "only=[LABEL,LABEL]"             just these curves, in this order
  beamformers.LABEL.legend=TEXT    rename a curve
  curves_by=KEY                    SINR against snapshots, a curve for each value of a swept key
  mat=true                         write the curves for MATLAB too
  figure.KEY=VALUE                 as for torchbeam, such as figure.width=one_column
"""
_PLAIN_KEYS = ("baseline", "only", "curves_by", "mat")
_LEGEND = re.compile(r"beamformers\.(.+)\.legend")


def _unquoted(text: str) -> str:
    """Hydra needs quotes around text, and cmd.exe passes its own on."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _labels(text: str) -> list[str]:
    entries = text[1:-1].split(",") if text[:1] + text[-1:] == "[]" else [text]
    return [_unquoted(entry.strip()) for entry in entries if entry.strip()]


def _read_keys(given: list[str]) -> tuple[ReportOptions, dict[str, Any]]:
    """The second holds the `figure` keys."""
    values: dict[str, Any] = {"legends": {}}
    figure = {}
    for word in given:
        key, _, text = word.lstrip("+").partition("=")
        if key.startswith("figure."):
            figure[key.removeprefix("figure.")] = yaml.safe_load(text.replace(",", ", "))
        elif legend := _LEGEND.fullmatch(key):
            values["legends"][legend[1]] = _unquoted(text)
        else:
            checks.require_known([key], [*_PLAIN_KEYS, "beamformers.LABEL.legend", "figure.KEY"])
            read = {"only": _labels, "mat": yaml.safe_load}.get(key, _unquoted)
            values[key] = None if text == "null" else read(text)
    return ReportOptions(**values), figure


def report(roots: list[Path], keys: list[str], output: Path | None) -> None:
    options, figure = _read_keys(keys)

    from torchbeam.studies.report import PAGE
    from torchbeam.studies.sweep import read_sweep

    sweep = read_sweep(roots, is_whole=False)
    numbered = (roots[0] / ("report" if n == 1 else f"report-{n}") for n in count(1))
    folder = (output or next(path for path in numbered if not path.exists())).absolute()
    print(sweep._write_report(folder, "--output", options, figure))
    print(f"\nPage: {terminal.shell_path(folder / PAGE)}\nFiles: {terminal.shell_path(folder)}")


def _is_key(word: str) -> bool:
    """A job's folder has an = in its name too."""
    return bool(re.match(r"\+*[\w.-]+=|\+*beamformers\..*=", word)) and not os.path.isdir(word)  # noqa: PTH112


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="torchbeam-report",
        description="Turn a sweep into one page that names each method's best setting, with its\n"
        "tables and figures. Jobs that differ only in their seed are pooled. For a single run,\n"
        "draw its figures again.",
        epilog=_KEYS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sweeps", nargs="+", help="folders of runs or sweeps, and any KEY=VALUE")
    parser.add_argument("--output", type=Path, help="default: report, inside the first sweep")
    arguments = parser.parse_intermixed_args()
    given = [_unquoted(word) if _is_key(_unquoted(word)) else word for word in arguments.sweeps]
    roots = [Path(word) for word in given if not _is_key(word)]
    if not roots:
        parser.error("give the folder of a run or a sweep")
    with guarded():
        report(roots, list(filter(_is_key, given)), arguments.output)
