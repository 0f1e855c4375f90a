"""The public calls: `simulate`, `sweep` and `tune`, and loading what they have saved."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from torchbeam.beamformers.base import Beamformer
from torchbeam.constraints import Constraints
from torchbeam.engine import BEAMFORMER, Backend, Masking
from torchbeam.reporting import files
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks, notices
from torchbeam.settings.keywords import given_keys, takes_keys
from torchbeam.settings.plain import plain
from torchbeam.settings.ranges import Search, read_search
from torchbeam.simulation.monte_carlo import Onlooker
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scenario import Scenario
from torchbeam.studies import pooling, run_reading, running
from torchbeam.studies.grid import studies_of
from torchbeam.studies.options import MAX_JOBS, UPDATE_RATE
from torchbeam.studies.run import Run
from torchbeam.studies.study import Study, from_objects
from torchbeam.studies.sweep import Sweep, announced, read_sweep
from torchbeam.studies.tuning import fairly, seeking
from torchbeam.studies.tuning.refining import USUAL_TRIALS

Folder = str | os.PathLike[str]
_SCENARIO = checks.Rule("a torchbeam.Scenario", lambda v: isinstance(v, Scenario | None))
_FORMERS = checks.Rule(
    'a dict by label, such as {"rls": tb.Rls()}', lambda v: isinstance(v, Mapping)
)


def _scenario(given: Scenario | None) -> Scenario:
    checks.require("scenario", given, _SCENARIO)
    return given or Scenario()


@isolated
@takes_keys
def simulate(
    beamformers: Mapping[str, Beamformer],
    scenario: Scenario | None = None,
    *,
    constraints: Constraints | None = None,
    progress: Callable[[int], None] = lambda snapshots: None,
    trials: int = 1000,
    snapshots: int = 1000,
    seed: int = 0,
    evaluate_every: int | Literal["auto"] = "auto",
    ber: bool = False,
    ber_after: int = 0,
    cost: bool = False,
    per_trial: bool = False,
    baseline: str | None = None,
    tune: bool = False,
    tune_at: int | None = None,
    tune_max_update_rate: float | None = None,
    tune_trials: int | None = None,
    tune_keep: Sequence[str] = (),
    tune_search: Mapping[str, Search] | None = None,
    device: str = "auto",
    dtype: str = "complex64",
    backend: Backend = "auto",
    masking: Masking = "auto",
    memory_gb: float = 1.0,
) -> Run:
    """Run each labelled beamformer on the same trials of `scenario`, by default the paper's.

    `constraints` default to gain 1 in the look direction. `progress` is told how many snapshots,
    summed over trials, have just been done. The other keywords are the keys of `torchbeam`;
    docs/reference/torchbeam.md explains each.

    - `trials` to `evaluate_every` size the run.
    - `ber`, `cost` and `per_trial` also keep bit errors, multiplications and each trial's SINR.
    - `baseline` names the curve that leads are taken over. `tune` first tunes every curve on other
      trials, for the SINR at snapshot `tune_at` and within `tune_max_update_rate`.
    - `device` to `memory_gb` say what does the work.

    >>> import torchbeam as tb
    >>> formers = {"rls": tb.Rls(), "plain": tb.DelayAndSum()}
    >>> run = tb.simulate(formers, tb.Scenario(sensors=8, sources=3), trials=20)
    >>> low_db, high_db = run.compare("rls", "plain").band_db
    >>> bool(low_db[-1] > 0)
    True
    """
    settings = given_keys("constraints", "progress")
    checks.require("beamformers", beamformers, _FORMERS)
    study = from_objects(beamformers, _scenario(scenario), constraints, settings, {})
    run = running.run_alone(fairly.tuned(study, {}), Onlooker(progress))
    running.warn_of(run)
    return run


def _subject(study: Study) -> str:
    return f"with {', '.join(study.overrides)}: " if study.overrides else ""


def _run_alike(studies: Sequence[Study], onlooker: Onlooker) -> list[Run]:
    """If a pass is refused, for its memory or for one job, each half gets its own."""
    if len(studies) == 1:
        with checks.within(_subject(studies[0])):
            return [running.run_alone(studies[0], onlooker)]
    try:
        return running.run_together(studies, onlooker)
    except ValueError:
        half = len(studies) // 2
    return _run_alike(studies[:half], onlooker) + _run_alike(studies[half:], onlooker)


@isolated
@takes_keys
def sweep(
    beamformers: Mapping[str, Beamformer],
    scenario: Scenario | None,
    grid: Mapping[str, Any],
    *,
    constraints: Constraints | None = None,
    progress: Callable[[int], None] = lambda snapshots: None,
    max_jobs: int = MAX_JOBS,
    trials: int = 1000,
    snapshots: int = 1000,
    seed: int = 0,
    evaluate_every: int | Literal["auto"] = "auto",
    ber: bool = False,
    ber_after: int = 0,
    cost: bool = False,
    per_trial: bool = False,
    baseline: str | None = None,
    tune: bool = False,
    tune_at: int | None = None,
    tune_max_update_rate: float | None = None,
    tune_trials: int | None = None,
    tune_keep: Sequence[str] = (),
    tune_search: Mapping[str, Search] | None = None,
    device: str = "auto",
    dtype: str = "complex64",
    backend: Backend = "auto",
    masking: Masking = "auto",
    memory_gb: float = 1.0,
) -> Sweep:
    """`simulate` for each combination of the values in `grid`, whose keys are the command's.

    Every job is checked before the first one runs, and more than `max_jobs` are refused. Jobs that
    see the same data share one pass over it, in which a beamformer that several of them have runs
    once. With `tune=True`, each scene has its own tuning.

    >>> import torchbeam as tb
    >>> grid = {"scenario.snr_db": [0, 10], "beamformers.avf.rank": [2, 5]}
    >>> study = tb.sweep({"avf": tb.Avf()}, tb.Scenario(sensors=8, sources=3), grid, trials=5)
    >>> len(study.runs)
    4
    """
    settings = given_keys("constraints", "progress", "max_jobs")
    checks.require("beamformers", beamformers, _FORMERS)
    studies = studies_of(beamformers, _scenario(scenario), grid, constraints, settings, max_jobs)
    memo: fairly.Memo = {}
    for number, study in enumerate(studies):
        with checks.within(_subject(study)):
            studies[number] = fairly.tuned(study, memo)
    runs: dict[int, Run] = {}
    passes = pooling.grouped(
        range(len(studies)), lambda n: running.data_key(studies[n].config) or n
    )
    for numbers in passes.values():
        found = _run_alike([studies[number] for number in numbers], Onlooker(progress))
        runs |= zip(numbers, found, strict=True)
    in_order = [runs[number] for number in range(len(studies))]
    for study, run in zip(studies, in_order, strict=True):
        running.warn_of(run, _subject(study))
    repeats = pooling.repeats(in_order)
    left_out = [
        f"{_subject(studies[repeat])}repeats the trials {_subject(studies[first])[:-2]}"
        for repeat, first in repeats.items()
    ]
    return announced([run for n, run in enumerate(in_order) if n not in repeats], left_out)


@isolated
def tune(
    beamformer: Beamformer,
    scenario: Scenario | None = None,
    search: Search | None = None,
    *,
    at: int = 1000,
    max_update_rate: float | None = None,
    constraints: Constraints | None = None,
    trials: int = USUAL_TRIALS,
    seed: int = 0,
    device: str = "auto",
    dtype: str = "complex64",
    backend: str = "auto",
    memory_gb: float = 1.0,
) -> seeking.Tuned:
    """The settings that give the highest mean SINR at snapshot `at` of `scenario`.

    `search` maps a field, or "bound.alpha" for one of the bound's, to a `Range` or a list of
    values. By default it is the class's own and its bound's. All other fields stay as they are.
    A selective beamformer may update on at most `max_update_rate` of the first `at` snapshots.

    So many `trials` pick the winner, and the rounds before have fewer in proportion. Whatever the
    `seed`, no `simulate` or `draw` sees them. A warning says if the best value lies at the end of
    its range, or if no setting meets the limit.

    >>> import torchbeam as tb
    >>> best = tb.tune(tb.Sg(), tb.Scenario(sensors=8, sources=3), at=200)
    >>> best.beamformer == tb.Sg(best.settings["step"])
    True
    """
    checks.require("beamformer", beamformer, BEAMFORMER)
    checks.require("at", at, checks.COUNT)
    checks.require("trials", trials, checks.whole(2))
    checks.require("max_update_rate", max_update_rate, UPDATE_RATE | checks.NOTHING)
    running_keys: dict[str, Any] = {"device": device, "dtype": dtype, "backend": backend}
    # A bound's pilot may reach past `at`, as it does in a study of the usual length.
    plan = Plan(snapshots=max(at, Plan.snapshots), seed=seed, memory_gb=memory_gb, **running_keys)
    sought = seeking.declared_search(beamformer) if search is None else read_search(search)
    if search is None and not sought and not hasattr(type(beamformer), "search"):
        raise ValueError(
            f"{type(beamformer).__name__} declares no search; give one, such as "
            '{"step": tb.Range(1e-7, 1e-1, log=True)}'
        )
    held_out = seeking.Trials(
        _scenario(scenario), constraints, plan, plain(at), plain(at), plain(trials)
    )
    limit = plain(max_update_rate)
    best = seeking.seek({"": beamformer}, {"": sought}, held_out, limit, prefix="")[""]
    for note in best.warnings:
        notices.warn_as_written(note)
    return best


@isolated
def load_run(folder: Folder) -> Run:
    """What `run.save` or the command has written, in this release or an earlier one."""
    path = Path(folder).expanduser()
    if not (path / files.SUMMARY).is_file():
        raise ValueError(
            f"{path} holds no {files.SUMMARY}; give the folder of a run, or use load_sweep for "
            "that of a sweep"
        )
    with checks.within(f"{path}: "):
        last, summary = run_reading.read_last_point(path)
    return run_reading.with_curves(last, path, summary)


@isolated
def load_sweep(folder: Folder, *others: Folder) -> Sweep:
    """All the finished jobs under these folders. A warning names each that is left out."""
    return read_sweep([Path(given).expanduser() for given in (folder, *others)])
