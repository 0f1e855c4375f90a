"""Adjusts Hydra on import, and so in every worker of a sweep too."""

import hashlib
import json
import re
import secrets
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, OmegaConf

from torchbeam import added_keys
from torchbeam.text import decode_text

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


def as_yaml(config: dict[str, Any]) -> str:
    """A config file that runs again with --config-dir and --config-name."""
    return OmegaConf.to_yaml({"defaults": ["runtime", "_self_"], **config})


def digest(config: dict[str, Any]) -> str:
    """Names a job's config. The memory budget is left out, since results do not depend on it."""
    added = added_keys.APPLY if "input" in config else added_keys.SIMULATE
    relevant = added_keys.without_defaults(config, added)
    relevant.pop("memory_gb", None)
    return hashlib.sha256(json.dumps(relevant, sort_keys=True, default=str).encode()).hexdigest()[
        :10
    ]


def find_job_folder(sweep: Path, name: str) -> Path | None:
    return min(sweep.glob(f"*-{name}"), default=None)


def _job_folder(*, _root_: DictConfig) -> str:
    name = digest(as_dict(_root_))
    found = find_job_folder(Path(_root_.hydra.sweep.dir), name)
    return found.name if found else f"job-{name}"


def quote_path(argument: str) -> str:
    """Quote a path that Hydra's grammar would otherwise split or refuse."""
    key, _, value = argument.partition("=")
    if key not in _PATH_KEYS or value in ("", "null") or value[0] in "'\"" or "${" in value:
        return argument
    try:
        exists = Path(value).exists()
    except OSError:
        exists = False
    if not (exists or key.startswith("hydra.") or not re.search(r"^\[|,", value)):
        return argument  # a list or a sweep
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + (m[2] and "\\'"), value)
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


SourcesRegistry.instance().types["file"] = FileConfigSource
OmegaConf.register_new_resolver(
    "launch_id", lambda: secrets.token_hex(3), use_cache=True, replace=True
)
OmegaConf.register_new_resolver("job_folder", _job_folder, replace=True)
