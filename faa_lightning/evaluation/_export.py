"""Results in the forms of other tools: a pandas frame, and a MATLAB file."""

import json
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.atomic import atomic_file
from faa_lightning.physics._limits import LIMITS

if TYPE_CHECKING:
    import pandas

    from faa_lightning.evaluation._results import Results

_LONGEST_NAME = 63
_KEYWORDS = (
    "break case catch classdef continue else elseif end for function global if otherwise parfor persistent "
    "return spmd switch try while"
)


def data_frame(results: "Results") -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError(
            'to_frame needs pandas. Install it with pip install "faa-lightning[pandas]".'
        ) from None
    return pandas.concat([pandas.DataFrame(_columns(results, name)) for name in results], ignore_index=True)


def _columns(results: "Results", name: str) -> dict[str, Any]:
    arrays = results[name]
    count = len(arrays["rate_em"])
    columns: dict[str, Any] = {"selector": name, "channel": np.arange(count)}
    for key, values in arrays.items():
        if key == "budget_usage":
            columns |= {f"{key}_{limit}": usage for limit, usage in zip(LIMITS[1:], values.T, strict=True)}
        elif key == "decision_ms":  # the first channels, each several times
            columns[key] = np.r_[np.median(values, axis=0), np.full(count - values.shape[1], np.nan)]
        elif values.ndim == 1:
            columns[f"{key}_metric" if key in columns else key] = values
    return columns


def write_mat(results: "Results", path: Path) -> None:
    from scipy.io import matlab

    variables: dict[str, Any] = {"summary_json": json.dumps(results.summary)}
    for name, variable in matlab_names(results.names, variables).items():
        arrays = results[name]
        fields: dict[str, Any] = {"name": name}
        if "positions" not in arrays:  # antennas that move have other positions on each channel
            fields["port_positions"] = results.system_of(name).positions
        for key, field in matlab_names(arrays, fields).items():
            # Arithmetic with one of MATLAB's integers would round its result.
            fields[field] = arrays[key] if arrays[key].dtype == bool else arrays[key].astype(float)
        variables[variable] = fields
    try:
        with atomic_file(path) as stream:
            matlab.savemat(stream, variables, long_field_names=True, do_compression=True, oned_as="column")
    except (matlab.MatWriteError, OverflowError) as error:
        raise InputError(f"These results are too large for a MATLAB file ({error}). Use save.") from error


def matlab_names(labels: Iterable[str], reserved: Iterable[str] = ()) -> dict[str, str]:
    """A distinct MATLAB identifier for each label. One that is an identifier already stays as it is."""
    wanted, taken, names = {label: _identifier(label) for label in labels}, set(reserved), {}
    for label in sorted(wanted, key=lambda label: wanted[label] != label):
        name, number = wanted[label], 1
        while name in taken:
            number += 1
            name = f"{wanted[label][: _LONGEST_NAME - len(str(number)) - 1]}_{number}"
        taken.add(name)
        names[label] = name
    return {label: names[label] for label in wanted}


def _identifier(label: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    name = re.sub(r"\W", "_", unaccented, flags=re.ASCII)
    return (name if name[:1].isalpha() and name not in _KEYWORDS.split() else f"x{name}")[:_LONGEST_NAME]
