"""Tuning all the curves of a study alike, but for what must stay as it is."""

import json
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

from torchbeam.beamformers.base import bound_of, is_shipped
from torchbeam.reporting.files import flatten
from torchbeam.settings import checks
from torchbeam.settings.ranges import read_search
from torchbeam.studies import describing, fields
from torchbeam.studies.components import STUDY_KEYS
from torchbeam.studies.options import TUNING_KEYS, StudyOptions
from torchbeam.studies.study import Study
from torchbeam.studies.tuning.refining import USUAL_TRIALS
from torchbeam.studies.tuning.seeking import Sought, Trials, Tuned, declared_search, seek

# Earlier results by all that decides them, so that a sweep tunes a rival once for each scene.
Memo = dict[str, Tuned]
_DECIDING_KEYS = (
    *("scenario", "constraints", "angles", "snapshots", "dtype", "backend", "masking"),
    *("tune_at", "tune_trials", "tune_max_update_rate"),
)


def _settings_of(node: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flatten(node).items() if key not in STUDY_KEYS}


def _telling_apart(label: str, nodes: dict[str, Any], search: Sought) -> set[str]:
    """The keys without which another curve of the config would be this one."""
    mine = _settings_of(nodes[label])
    keys: set[str] = set()
    for node in nodes.values():
        theirs = _settings_of(node)
        differing = {key for key in mine | theirs if mine.get(key) != theirs.get(key)}
        if differing <= search.keys():
            keys |= differing
    return keys


def _is_within(key: str, given: str) -> bool:
    return f"{key}.".startswith(f"{given}.")


def _check_kept(study: Study) -> None:
    for given in study.options.tune_keep:
        labels = [k for k in study.config["beamformers"] if _is_within(given, f"beamformers.{k}")]
        if not labels:
            raise ValueError(
                f"tune_keep must list keys such as beamformers.LABEL.rank, for the labels "
                f"{', '.join(study.config['beamformers'])}; got {given}"
            )
        label = max(labels, key=len)
        key = given.removeprefix(f"beamformers.{label}")[1:]
        if key and label in study.formers:
            with checks.within(f"tune_keep: beamformers.{label}."):
                fields.value_at(study.formers[label], key)


def _search_for(study: Study, label: str) -> tuple[Sought, list[str]]:
    """What is sought for this curve, and the keys of its search that stay."""
    with checks.within(f"beamformers.{label}: "):
        declared = declared_search(study.formers[label])
    asked = read_search(study.options.tune_search.get(label, {}))
    distinctive = _telling_apart(str(label), study.config["beamformers"], declared)
    kept = []
    for key in declared:
        is_given = any(_is_within(f"beamformers.{label}.{key}", k) for k in study.options.tune_keep)
        if (is_given or key in distinctive) and key not in asked:
            kept.append(key)
    return {key: sought for key, sought in declared.items() if key not in kept} | asked, kept


def _memo_key(study: Study, label: str, search: Sought) -> str:
    deciding = [study.config.get(key) for key in _DECIDING_KEYS]
    deciding += [_settings_of(study.config["beamformers"][str(label)]), study.fingerprints]
    return json.dumps([*deciding, describing.described(search)], sort_keys=True)


def _write_into(node: dict[str, Any], former: Any, key: str) -> None:
    """A config need not list a field, or the bound, of a user's class."""
    name, _, rest = key.partition(".")
    value = fields.value_at(former, name)
    if rest and isinstance(node.get(name), dict):
        _write_into(node[name], value, rest)
    else:
        node[name] = describing.described(value)


def _idle_notes(study: Study, searches: dict[str, Sought], kept: dict[str, list[str]]) -> list[str]:
    notes = []
    for label, former in study.formers.items():
        if not (searches[label] or kept[label] or is_shipped(former)):
            notes.append(
                f"{label} is not tuned, since {type(former).__name__} declares no search; give it "
                "one, in the class or as tune_search, or the comparison is not fair to it"
            )
    if any(kept.values()) and not any(searches.values()):
        notes.append(
            "nothing is left to tune, since every setting was given; leave them out, or name them "
            "in tune_search"
        )
    if study.options.tune_max_update_rate and not any(map(bound_of, study.formers.values())):
        notes.append("tune_max_update_rate has no effect, since no beamformer is selective")
    return notes


def tuned(study: Study, memo: Memo, after_round: Callable[[], None] = lambda: None) -> Study:
    """The same study with the chosen settings, and without the keys that ask for tuning."""
    options = study.options
    if not options.tune:
        return study
    _check_kept(study)
    searches = {}
    kept = {}
    for label in study.formers:
        searches[label], kept[label] = _search_for(study, label)
    keys = {label: _memo_key(study, label, search) for label, search in searches.items()}
    # A selective curve with nothing to seek is scored too, since it may break the limit.
    wanted = [
        label
        for label, former in study.formers.items()
        if searches[label] or (options.tune_max_update_rate and bound_of(former))
    ]
    new = {label: searches[label] for label in wanted if keys[label] not in memo}
    at = options.tune_at or study.plan.snapshots
    until = study.plan.snapshots if options.tune_max_update_rate else at
    count = options.tune_trials or USUAL_TRIALS
    # Every seed gets the same settings, so that their trials can be pooled.
    trials = Trials(
        study.scenario, study.constraints, replace(study.plan, seed=0), at, until, count
    )
    found = seek(study.formers, new, trials, options.tune_max_update_rate, after_round)
    memo |= {keys[label]: result for label, result in found.items()}

    formers = dict(study.formers)
    neutral = vars(StudyOptions())
    config = deepcopy(study.config) | {key: neutral[key] for key in TUNING_KEYS}
    notes = _idle_notes(study, searches, kept)
    entries: dict[str, Any] = {
        str(label): {"settings": {}, "kept": kept[label], "tried": 0} for label in formers
    }
    for label in wanted:
        result = memo[keys[label]]
        formers[label] = fields.with_values(formers[label], result.settings)
        for key in result.settings:
            _write_into(config["beamformers"][str(label)], formers[label], key)
        notes += [f"{label}: {note}" for note in result.warnings]
        entries[str(label)] |= {
            "settings": describing.described(result.settings),
            "tried": result.tried,
        }
    return replace(
        study,
        formers=formers,
        options=StudyOptions(baseline=options.baseline),
        config=config,
        tuning={"at": at, "beamformers": entries, "config": study.config},
        warnings=study.warnings + notes,
    )
