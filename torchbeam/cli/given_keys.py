"""Which of the beamformers' keys the user has given, so that tuning leaves them as they are.

A value cannot show it, since it may equal the default. So they are noted as the config is composed,
and become its `tune_keep`, which makes them part of what a job is known by.
"""

from collections.abc import Iterator
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, ListConfig, OmegaConf

from torchbeam.studies.components import STUDY_KEYS

# Holds them between the composing of the files and the overrides.
_NOTE = "_keys_in_files_"
_NO_SETTINGS = ("_target_", "defaults", *STUDY_KEYS)


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _leaves(f"{key}.{name}", inner)
    elif key.startswith("beamformers.") and key.rpartition(".")[2] not in _NO_SETTINGS:
        yield key, value


def _settings_in(config: Any) -> dict[str, Any]:
    nodes = config.get("beamformers") if isinstance(config, DictConfig) else None
    if not isinstance(nodes, DictConfig):
        return {}
    return dict(_leaves("beamformers", OmegaConf.to_container(nodes)))


def watch_files() -> None:
    """The user's files are those that Hydra reads from a folder, and not from our package."""
    load = ConfigLoaderImpl._load_single_config

    def load_and_note(loader: ConfigLoaderImpl, default: Any, repo: Any) -> Any:
        loaded = load(loader, default, repo)
        if loaded.path.startswith("file://") and (keys := list(_settings_in(loaded.config))):
            OmegaConf.update(loaded.config, _NOTE, dict.fromkeys(keys), force_add=True)
        return loaded

    ConfigLoaderImpl._load_single_config = load_and_note  # type: ignore[method-assign, assignment]


def take_those_in_files(config: DictConfig) -> list[str]:
    if _NOTE not in config:
        return []
    OmegaConf.set_struct(config, False)
    keys = list(config.pop(_NOTE))
    OmegaConf.set_struct(config, True)
    return keys


def keep_from_tuning(config: DictConfig, overrides: list[Override], in_files: list[str]) -> None:
    """A `tune_keep` on the command line stands in for the files' keys, which frees the others."""
    if config.get("tune") is not True:
        return
    listed = config.get("tune_keep", [])
    if not isinstance(listed, list | ListConfig):
        return  # The config's check refuses it.
    is_listed_anew = any(override.key_or_group == "tune_keep" for override in overrides)
    given = set() if is_listed_anew else set(in_files)
    for override in overrides:
        if not (override.is_delete() or override.is_sweep_override()):
            given.update(key for key, _ in _leaves(override.key_or_group, override.value()))
    settings = _settings_in(config)
    # A key that follows another has been given too.
    given.update(key for key, value in settings.items() if "${" in str(value))
    kept = [*listed, *sorted(given & settings.keys())]
    OmegaConf.update(config, "tune_keep", list(dict.fromkeys(kept)), force_add=True)
