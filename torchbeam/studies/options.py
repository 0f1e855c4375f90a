"""The keys that make a study of a simulation: its tuning, and its baseline. Free of torch."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torchbeam.settings import added_keys, checks
from torchbeam.settings.checks import COUNT, FLAG, MAPPING, NOTHING, TEXT, list_of
from torchbeam.settings.plain import replace_numpy
from torchbeam.settings.ranges import read_search

UPDATE_RATE = checks.number("a share above 0 and at most 1, such as 0.2", lambda v: 0 < v <= 1)
MAX_JOBS: int = added_keys.SIMULATE["max_jobs"]


def require_few_jobs(count: int, max_jobs: int) -> None:
    checks.require("max_jobs", max_jobs, COUNT)
    if count > max_jobs:
        raise ValueError(
            f"this sweep has {count:,} jobs, more than max_jobs={max_jobs}; sweep fewer values, or "
            f"set max_jobs={count} if you mean it"
        )


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    baseline: str | None = None
    tune: bool = False
    tune_at: int | None = None  # the last snapshot, unless given
    tune_max_update_rate: float | None = None
    tune_trials: int | None = None
    tune_keep: Sequence[str] = field(default_factory=list)  # such as beamformers.avf.rank
    tune_search: Mapping[str, Any] = field(default_factory=dict)  # by label

    def __post_init__(self) -> None:
        replace_numpy(self)
        rules = {
            "tune": FLAG,
            "tune_at": COUNT | NOTHING,
            "tune_max_update_rate": UPDATE_RATE | NOTHING,
            "tune_trials": checks.whole(2) | NOTHING,
            "tune_keep": list_of(TEXT),
            "tune_search": MAPPING,
        }
        checks.require_all(vars(self), rules)
        for key in rules:
            if getattr(self, key) and not self.tune:
                raise ValueError(f"{key} goes with tune=true; set that, or leave it out")
        for label, search in self.tune_search.items():
            checks.require(f"tune_search.{label}", search, MAPPING)
            with checks.within(f"tune_search.{label}."):
                read_search(search)

    def check(self, labels: Collection[str], snapshots: int) -> None:
        if self.baseline is not None:
            with checks.within("baseline: "):
                checks.require_label(self.baseline, labels)
        with checks.within("tune_search: "):
            for label in self.tune_search:
                checks.require_label(label, labels)
        if (self.tune_at or 0) > snapshots:
            raise ValueError(
                f"tune_at must be at most the {snapshots} snapshots; got {self.tune_at}"
            )


OPTION_KEYS = list(vars(StudyOptions()))
TUNING_KEYS = [key for key in OPTION_KEYS if key.startswith("tune")]
