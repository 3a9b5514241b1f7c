"""`.pt` and `.pth`: tensors, alone or inside dicts and lists. No other object is ever built."""

import pickle
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.variable import Index, Variable, plain_copy


def torch_variables(path: Path, resources: ExitStack) -> Iterator[Variable]:
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):  # about pickle protocols and experimental types
            content = torch.load(path, map_location="cpu", weights_only=True, mmap=zipfile.is_zipfile(path))
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} holds objects other than tensors, and loading those could run code. "
            "Save a tensor or a dict of tensors, with torch.from_numpy for NumPy arrays."
        ) from error
    for name, leaf in _leaves("", content):
        if isinstance(leaf, torch.Tensor) and leaf.layout == torch.strided and leaf.dtype != torch.bool:
            yield _variable(name or "tensor", leaf.detach())


def _leaves(name: str, content: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(content, Mapping | list | tuple):
        for key, value in content.items() if isinstance(content, Mapping) else enumerate(content):
            yield from _leaves(f"{name}.{key}" if name else str(key), value)
    else:
        yield name, content


def _variable(name: str, tensor: Any) -> Variable:
    import torch

    # NumPy has neither bfloat16 nor complex32.
    dtype = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}.get(tensor.dtype, tensor.dtype)

    def read(index: Index) -> np.ndarray:
        return plain_copy(tensor[index].to(dtype).numpy(force=True))

    return Variable(name, tuple(tensor.shape), read, tensor.is_complex)
