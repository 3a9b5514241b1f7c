"""Our entry in a Lightning checkpoint, which alone is enough to rebuild the selector."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from faa_lightning._errors import InputError
from faa_lightning._io.archive import stamp
from faa_lightning._io.checkpoint import ENTRY, read_checkpoint
from faa_lightning._search.settings import Goal
from faa_lightning.physics._system import System, describe_system, restore_system
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._compatibility import check_fit
from faa_lightning.selectors._design_files import check_stored_mask
from faa_lightning.selectors._ia_zpa.scorer import Scorer
from faa_lightning.selectors._ia_zpa.selector import IaZpa
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection


def checkpoint_entry(kind: str, system: System, settings: dict[str, Any], seen: np.ndarray) -> dict[str, Any]:
    """Plain containers and real tensors, which load with `weights_only=True`.

    Args:
        settings: the run's, laid out like the config.
        seen: `fingerprints` of the training and validation channels.
    """
    description, impedance = describe_system(system)
    return {
        **stamp("checkpoint"),
        "kind": kind,
        "system": description,
        "impedance": None if impedance is None else torch.view_as_real(torch.tensor(impedance)),
        "settings": settings,
        "fingerprints": torch.tensor(seen),
    }


def stored_system(entry: Mapping[str, Any]) -> System:
    pairs = entry["impedance"]
    return restore_system(entry["system"], None if pairs is None else torch.view_as_complex(pairs).numpy())


def load_checkpoint_selector(path: Path, system: System | None, settings: Mapping[str, Any]) -> Selector:
    """The selector in `path`, on `system` or else its own. `settings` override its `projection.*` keys."""
    content = read_checkpoint(path)
    entry = content[ENTRY]
    if entry.get("kind") not in ("ia_zpa", "swap_scorer"):
        raise InputError(f"{path} holds the unknown model {entry.get('kind')!r}. Upgrade faa-lightning.")
    try:
        own, seen = stored_system(entry), entry["fingerprints"].numpy()
        projection = Projection(**entry["settings"]["projection"])
        scorer = Scorer(ModelSettings(**entry["settings"]["model"]), own.array.shape)
        scorer.load_state_dict({k.removeprefix("scorer."): v for k, v in content["state_dict"].items()})
        if entry["kind"] == "swap_scorer":
            goal, ports = Goal(**entry["design"]["goal"]), np.array(entry["design"]["ports"], np.int64)
            check_stored_mask(own, goal, ports, np.zeros((0, 2), np.int64))
    except (KeyError, TypeError, AttributeError, RuntimeError, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{path} has a missing or damaged entry ({reason}). Copy or train it again."
        ) from error
    if not all(weight.isfinite().all() for weight in scorer.parameters()):
        raise InputError(f"{path} has NaN or Inf among its weights. Use another checkpoint.")
    system = system or own
    mismatch = check_fit(str(path), own, system, any_quota=entry["kind"] == "ia_zpa")
    selector: Selector
    if entry["kind"] == "ia_zpa":
        selector = IaZpa(system, scorer.export(), projection.replace(**settings))
    elif settings:
        raise InputError(f"{path} is a swap scorer and has no settings. Leave out {', '.join(settings)}.")
    else:
        from faa_lightning._search import Neighbourhood, Problem
        from faa_lightning.selectors._swap_scorer import SwapFeatures, SwapScorer

        selector = SwapScorer(SwapFeatures(Neighbourhood(Problem(system, goal), ports)), scorer.export())
    selector._seen, selector._mismatch = seen, mismatch
    return selector
