"""Settings from a TOML file, or from an earlier run's run.json."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError, file_error
from replasso_gwas.inputs.text.lines import Dialect, open_text
from replasso_gwas.settings.analysis import DEFAULT_THETA
from replasso_gwas.settings.options import flag_name
from replasso_gwas.settings.settings import EXCLUSIVE, convert_values


def read_config(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Checked values under the names of the fields of the settings, and `quiet`. Then a replayed run's fingerprint."""
    with open_text(path, Dialect()) as text:
        content = "\n".join(chunk for _, chunk in text.chunks())
    try:
        values = json.loads(content) if content.lstrip().startswith("{") else tomllib.loads(content)
    except ValueError as error:
        raise file_error(
            path, f'{error}. Write one setting a line, such as: theta = 20 or genes = "genes.gtf".'
        ) from None
    fingerprint = {}
    if isinstance(values.get("parameters"), dict):
        # The folder may have been copied, and --force must not then reach the original.
        values, fingerprint = values["parameters"] | {"out": path.parent}, values.get("fingerprint", {})
    quiet = {"quiet": bool(values.pop("quiet"))} if "quiet" in values else {}
    try:
        return convert_values(values) | quiet, fingerprint
    except InputError as error:
        raise file_error(path, str(error)) from None


def displaced_files(config: dict[str, Any], given: dict[str, Any]) -> list[tuple[str, Path]]:
    """The files of `config` that a flag replaces, although repeating that flag would have added to them."""
    displaced = []
    for name in ("remove", "keep", "exclude", "extract", "covar"):
        if name in given and isinstance(config.get(name), tuple):
            kept = {os.path.realpath(os.path.expanduser(path)) for path in given[name]}
            displaced += [(flag_name(name), path) for path in config[name] if os.path.realpath(path) not in kept]
    return displaced


def overridden(config: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """`given` wins, and also displaces whatever it could not be combined with."""
    displaced = {name for names in EXCLUSIVE if not given.keys().isdisjoint(names) for name in names} - given.keys()
    # run.json states the default theta, which --theta-ld replaces.
    if "theta_ld" in given and config.get("theta") == DEFAULT_THETA and not {"theta_ld", "theta_file"} & config.keys():
        displaced.add("theta")
    if "cv" in displaced:
        displaced.add("cv_rule")
    if {"bgen", "vcf"} <= displaced:
        displaced |= {"sample", "min_info"}
    if {"bgen", "vcf", "ld_matrix"} <= displaced:
        displaced.add("scratch")
    if "ld_matrix" in displaced:
        displaced |= {"ld_variants", "n_panel"}
    if "cluster" in displaced:
        displaced |= {"queue", "walltime", "worker_memory"}
    return {name: value for name, value in config.items() if name not in displaced} | given
