"""Loss terms: what those of a method must be, and those that a user adds."""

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
        channels: the true ones, normalised, complex [n, K, N]. Of a band, the centre subcarrier.
        scores: the network's output, [n, N]. In EM-ZPA on a band, its mean over subcarriers.
        mask: [n, N], exactly 0 or 1 in value, with the gradient of `soft_mask`.
        soft_mask: the relaxation's mask, [n, N] in [0, 1].
    """

    system: System
    channels: Tensor
    scores: Tensor
    mask: Tensor
    soft_mask: Tensor


def checked_terms(terms: Any, count: int, method: str) -> dict[str, Tensor]:
    """What `loss_terms` returned, as tensors [count]. One number stands for the mean over the batch."""
    wanted = (
        f'Return a dict with "loss" and any further terms, each a real tensor [{count}] or a single number.'
    )
    if not isinstance(terms, Mapping) or "loss" not in terms:
        raise InputError(f"{method}.loss_terms returned no loss. {wanted}")
    for name, values in terms.items():
        if not isinstance(values, Tensor) or values.is_complex() or values.shape not in ((), (count,)):
            raise InputError(f"{method}.loss_terms returned {_described(values)} as {name}. {wanted}")
    if torch.is_grad_enabled() and not terms["loss"].requires_grad:
        raise InputError(
            f"The loss of {method} has no gradient, so it would teach nothing. Look for detach(), numpy() or "
            "an argmax between forward and the loss."
        )
    return {str(name): values.to(terms["loss"].dtype).expand(count) for name, values in terms.items()}


def _described(values: Any) -> str:
    return f"{values.dtype} {list(values.shape)}" if isinstance(values, Tensor) else type(values).__name__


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

    def are_among(self, terms: Mapping[str, Tensor]) -> bool:
        return all(name in terms for name in self._terms)

    def added_to(self, terms: dict[str, Tensor], inputs: LossInputs) -> dict[str, Tensor]:
        """The method's `terms` [n] with these beside them, and their weighted sum added to `loss`."""
        terms, count = dict(terms), len(inputs.scores)
        for name, term in self._terms.items():
            if name in terms:
                raise InputError(f"loss.terms.{name} has the name of one of the method's terms. Rename it.")
            values = term(inputs)
            if not isinstance(values, Tensor) or values.is_complex() or values.shape not in ((), (count,)):
                raise InputError(
                    f"loss.terms.{name} returned {_described(values)}. Return a real tensor [{count}], with "
                    "a value for each channel, or a single number as a tensor."
                )
            if torch.is_grad_enabled() and self._weights[name] and not values.requires_grad:
                raise InputError(
                    f"loss.terms.{name} has no gradient, so it would teach nothing. Compute it in torch from "
                    "the scores or the masks, or set its weight to 0 to log it only."
                )
            terms[name] = values.to(terms["loss"]).expand(count)
            terms["loss"] = terms["loss"] + self._weights[name] * terms[name]
        return terms
