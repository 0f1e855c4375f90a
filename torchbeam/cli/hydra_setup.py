"""Adjusts Hydra on import, and so in every worker of a sweep too."""

import re
import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.override_parser.types import Override, OverrideType
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, ListConfig, OmegaConf

from torchbeam.cli import given_keys
from torchbeam.settings import added_keys, shipped
from torchbeam.settings.text import decode_text
from torchbeam.studies import identity
from torchbeam.studies.describing import literal

_ABSENT = object()
_PATH_KEYS = (
    "input",
    "gains",
    "read.variable",
    "array.positions",
    "scenario.positions",
    "hydra.run.dir",
    "hydra.sweep.dir",
)


def as_dict(config: DictConfig) -> dict[str, Any]:
    """The config without Hydra's own part, with its interpolations resolved."""
    values: Any = {key: config[key] for key in config if key != "hydra"}
    return {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }


def _job_folder(*, _root_: DictConfig) -> str:
    return identity.job_folder(Path(_root_.hydra.sweep.dir), [], as_dict(_root_)).name


def quote_path(argument: str) -> str:
    """Quote a path that Hydra's grammar would otherwise split or refuse."""
    if re.fullmatch(r"'[^']*=.*'", argument):
        argument = argument[1:-1]  # cmd.exe passes single quotes on.
    key, _, value = argument.partition("=")
    if key not in _PATH_KEYS or value in ("", "null") or value[0] in "'\"":
        return argument
    try:
        exists = Path(value).exists()
    except OSError:
        exists = False
    if "${" in value and not exists:
        return argument  # an interpolation
    if not (exists or key.startswith("hydra.") or not re.search(r"^\[|,", value)):
        return argument  # a list or a sweep
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), literal(value))
    return f"{key}='{escaped}'"


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's own reader misses the `# @package` line behind a byte-order mark.

    It has the name of Hydra's class, so that Hydra's plugin scan leaves it registered.
    """

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.is_file():
            raise ConfigLoadError(f"Config not found : {path}")
        text = decode_text(path.read_bytes())
        try:
            config = OmegaConf.create(text)
        except yaml.YAMLError as error:
            raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
        location = f"{self.scheme()}://{self.path}"
        return ConfigResult(self.provider, location, config, self._get_header_dict(text))


def _make_room(config: DictConfig, key: str) -> None:
    """Let `key` be set without a +, if it is a field of a user's class or newer than the file."""
    parent, _, name = key.rpartition(".")
    added = OmegaConf.create(added_keys.for_command(config))
    node = OmegaConf.select(config, parent, throw_on_resolution_failure=False) if parent else config
    target = node.get("_target_") if isinstance(node, DictConfig) else None
    is_own_field = isinstance(target, str) and (
        not target.startswith("torchbeam.") or target == "torchbeam.PerTrial"
    )
    default = OmegaConf.select(added, key, default=_ABSENT)
    is_added = default is not _ABSENT or name in added_keys.ADDED_FIELDS
    if (
        (is_added or is_own_field)
        and not key.startswith("hydra.")
        and (node is None or name not in node)
    ):
        OmegaConf.update(config, key, None, force_add=True)


def _add_picked_beamformers(overrides: list[Override], config: DictConfig) -> None:
    """Give the experiment any shipped beamformer that `only` names, before its keys are set."""
    if not isinstance(config.get("beamformers"), DictConfig):
        return
    picks: list[Any] = [
        config.get("only"),
        *(o.value() for o in overrides if o.key_or_group == "only"),
    ]
    only, known = picks[-1], shipped.options("beamformer")
    for label in only if isinstance(only, list | ListConfig) else [only]:
        if label in known and label not in config.beamformers:
            OmegaConf.update(
                config.beamformers, label, shipped.load(f"beamformer/{label}"), force_add=True
            )


def _apply_overrides(overrides: list[Override], config: DictConfig) -> None:
    in_files = given_keys.take_those_in_files(config)
    _add_picked_beamformers(overrides, config)
    for override in overrides:
        if override.key_or_group.startswith("tune_search") and not override.is_delete():
            override = replace(override, type=OverrideType.FORCE_ADD)  # Its keys are the user's.
        elif override.type == OverrideType.CHANGE and override.package is None:
            _make_room(config, override.key_or_group)
        _hydras_apply([override], config)
    given_keys.keep_from_tuning(config, overrides, in_files)


def compose_each_job_once(loader: Any) -> None:
    """A sweep is planned, validated and launched, and each step would compose every job anew."""
    compose, composed = loader.load_sweep_config, {}

    def load_sweep_config(master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        if (key := tuple(sweep_overrides)) not in composed:
            composed[key] = compose(master_config, sweep_overrides)
        OmegaConf.set_readonly(composed[key].hydra, None)  # Its last user has locked it.
        return composed[key]

    loader.load_sweep_config = load_sweep_config


_hydras_apply = ConfigLoaderImpl._apply_overrides_to_config
ConfigLoaderImpl._apply_overrides_to_config = staticmethod(_apply_overrides)  # type: ignore[method-assign, assignment]
given_keys.watch_files()
SourcesRegistry.instance().types["file"] = FileConfigSource
OmegaConf.register_new_resolver(
    "launch_id", lambda: secrets.token_hex(3), use_cache=True, replace=True
)
OmegaConf.register_new_resolver("job_folder", _job_folder, replace=True)
OmegaConf.register_new_resolver(
    "broadside",
    lambda *, _root_: 0.0 if _root_.get("angles") == "broadside" else 90.0,
    replace=True,
)
