"""A user's own loss terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError
from faa_lightning._targets import TARGET, build_callable
from faa_lightning.physics._system import System


@dataclass(frozen=True)
class LossInputs:
    """What a loss term gets in each step. It returns a tensor [n], or one number for the whole batch.

    Attributes:
        system: the array that is being trained for.
        channels: normalised, complex [n, K, N]. Of a band, the centre subcarrier.
        scores: the network's output, [n, N]. In EM-ZPA on a band, its mean over subcarriers.
        mask: [n, N], exactly 0 or 1 in value, with the gradient of `soft_mask`.
        soft_mask: the relaxation's mask, [n, N] in [0, 1].
    """

    system: System
    channels: Tensor
    scores: Tensor
    mask: Tensor
    soft_mask: Tensor


class OwnTerms(nn.Module):
    """The entries of `loss.terms`. A term that is an `nn.Module` is trained and stored with the network."""

    def __init__(self, entries: Mapping[str, Mapping[str, Any]], system: System) -> None:
        super().__init__()
        self._weights = {name: float(entry.get("weight", 1.0)) for name, entry in entries.items()}
        self._terms = {}
        for index, (name, entry) in enumerate(entries.items()):
            term = entry[TARGET]
            if not isinstance(term, nn.Module) or entry.keys() - {TARGET, "weight"}:
                keys = {key: value for key, value in entry.items() if key != "weight"}
                term = build_callable(keys, f"loss.terms.{name}", 1, system=system)
            if isinstance(term, nn.Module):
                self.add_module(str(index), term)
            self._terms[name] = term

    def added_to(self, terms: dict[str, Tensor], inputs: LossInputs) -> dict[str, Tensor]:
        """The method's own `terms` [n] with these beside them, and their weighted sum added to `loss`."""
        terms, count = dict(terms), len(inputs.scores)
        for name, term in self._terms.items():
            if name in terms:
                raise InputError(
                    f"loss.terms.{name} has the name of one of the method's own terms. Rename it."
                )
            values = term(inputs)
            if not isinstance(values, Tensor) or values.is_complex() or values.shape not in ((), (count,)):
                found = (
                    f"{values.dtype} {list(values.shape)}"
                    if isinstance(values, Tensor)
                    else type(values).__name__
                )
                raise InputError(
                    f"loss.terms.{name} returned {found}. Return a real tensor [{count}], with a value for "
                    "each channel, or a single number as a tensor."
                )
            if torch.is_grad_enabled() and self._weights[name] and not values.requires_grad:
                raise InputError(
                    f"loss.terms.{name} has no gradient, so it would teach nothing. Compute it in torch from "
                    "the scores or the masks, or set its weight to 0 to log it only."
                )
            terms[name] = values.to(terms["loss"]).expand(count)
            terms["loss"] = terms["loss"] + self._weights[name] * terms[name]
        return terms
