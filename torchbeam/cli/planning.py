"""A sweep's jobs, worked out and checked before the first one runs."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict

from torchbeam.cli import hydra_setup, workers
from torchbeam.studies import identity
from torchbeam.studies.config import objective_label
from torchbeam.studies.options import MAX_JOBS, require_few_jobs

# Composing more jobs than this takes long enough to be worth a word.
_ANNOUNCED_JOBS = 100


class Job(NamedTuple):
    folder: Path
    config: dict[str, Any]
    overrides: list[str]
    swept: list[str]  # the overrides that tell it from the others


def _parsed(config: DictConfig) -> list[Override]:
    params = [f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()]
    given: Any = OmegaConf.to_container(config.hydra.overrides.task)
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    return parser.parse_overrides(params + given)


def _count_values(override: Override) -> int:
    sweep: Any = override.value()
    if override.is_range_sweep() and sweep.step:  # It may be too long to list.
        return max(0, math.ceil((sweep.stop - sweep.start) / sweep.step))
    return len(list(override.sweep_string_iterator())) if override.is_discrete_sweep() else 1


def _job_overrides(config: DictConfig) -> list[list[str]]:
    parsed = _parsed(config)
    last_of_each = {override.get_key_element(): override for override in parsed}
    for key, override in last_of_each.items():
        if not _count_values(override):
            raise ValueError(f"{override.input_line} gives {key} no value; widen the range")
    count = math.prod(map(_count_values, last_of_each.values()))
    require_few_jobs(count, config.get("max_jobs", MAX_JOBS))
    if count > _ANNOUNCED_JOBS:
        print(f"Planning {count:,} jobs", flush=True)
    return BasicSweeper.split_arguments(parsed, None)[0]


def _require_no_sweep_of_its_own(job: DictConfig, launch: DictConfig, swept: list[str]) -> None:
    """Hydra reads the values to sweep once, before it knows the options of a swept group."""
    if job.hydra.sweeper.get("params") != launch.hydra.sweeper.get("params"):
        raise ValueError(
            f"{' '.join(swept)} brings a sweep of its own, which cannot be swept over; launch each "
            'by itself, or cross ready sweeps as in "sweep=[rank,snr]"'
        )


def _require_own_result(job: Job, earlier: Job) -> None:
    """Of two that share a folder."""
    for key in identity.PRESENTATION_KEYS:
        if job.config.get(key) != earlier.config.get(key):
            raise ValueError(
                f"{key} changes no result, so it cannot be swept; give it one value. "
                "torchbeam-report shows a finished run again with other figure keys, or another "
                "baseline"
            )


def plan_jobs(config: DictConfig, sweep: Path, remedy: str) -> list[Job]:
    """Each gets its folder, which is named by its config and not by its number.

    So a changed sweep never lands on old results. If a file or a class has changed instead, the
    sweep is refused, with the `remedy`.
    """
    all_overrides = _job_overrides(config)
    shared = set(all_overrides[0]).intersection(*all_overrides)
    raw: Any = OmegaConf.to_container(config.hydra.sweep)
    loader = GlobalHydra.instance().config_loader()
    if workers.launcher_kind(config.hydra) == "BasicLauncher":
        hydra_setup.compose_each_job_once(loader)  # Other launchers send the loader to each job.
    jobs: dict[Path, Job] = {}
    by_digest: dict[str, Job] = {}
    for number, overrides in enumerate(all_overrides):
        composed = loader.load_sweep_config(config, list(overrides))
        with open_dict(composed):
            composed.hydra.job.num = composed.hydra.job.id = number
        HydraConfig.instance().set_config(composed)
        swept = [override for override in overrides if override not in shared]
        _require_no_sweep_of_its_own(composed, config, swept)
        values = hydra_setup.as_dict(composed)
        own_overrides = list(composed.hydra.overrides.task)
        if "job_folder" in raw["subdir"]:
            job = Job(identity.job_folder(sweep, swept, values), values, own_overrides, swept)
            first = by_digest.setdefault(identity.digest(values), job)
            _require_own_result(job, first)
            job = first
        else:
            job = Job(sweep / str(composed.hydra.sweep.subdir), values, own_overrides, swept)
        jobs.setdefault(job.folder, job)
    if sweep.is_dir():
        now = {k: v for job in jobs.values() for k, v in identity.fingerprints(job.config).items()}
        identity.require_unchanged_in(sweep, now, remedy)
    return list(jobs.values())


def aim_sweeper(config: DictConfig) -> None:
    """For one that chooses its jobs as it goes, by what they return."""
    if "input" in config or "direction" not in config.hydra.sweeper:
        return
    values = {key: config[key] for key in ("only", "objective") if key in config}
    values = hydra_setup.as_dict(OmegaConf.create(values))
    values["beamformers"] = dict.fromkeys(config.get("beamformers") or ())
    if objective_label(values) is None:
        raise ValueError(
            "the sweeper needs an objective; set objective to the label whose final SINR it is to "
            f"maximise, one of: {', '.join(values['only'] or values['beamformers'])}"
        )
    for override in config.hydra.overrides.hydra:
        key, _, direction = override.lstrip("+").partition("=")
        if key == "hydra.sweeper.direction" and direction != "maximize":
            raise ValueError(f"the objective is an SINR, to be maximised; leave out {override}")
    config.hydra.sweeper.direction = "maximize"  # Optuna's own default would seek the worst.
