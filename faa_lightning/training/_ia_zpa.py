"""The paper's method as a `SelectorModule`. Its equations are in `_ia_zpa/paper.py` and `_losses.py`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from faa_lightning._errors import InputError
from faa_lightning.physics._precoding import PROXY_SNR_DB
from faa_lightning.physics._settings import check_grid_for_cnn
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._ia_zpa.paper import Scorer
from faa_lightning.selectors._ia_zpa.selector import IaZpa, compiled_scorer
from faa_lightning.selectors._network import Scores
from faa_lightning.training._batch import Batch
from faa_lightning.training._losses import ia_zpa_loss, loss_grid
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._terms import LossInputs


class IaZpaModule(SelectorModule):
    """The paper's method: it learns from the proxy rate, and deploys through the checkerboard projection.

    L = −λ_R·R_sel + λ_sl·L_sl + λ_card·L_card + λ_bin·L_bin. Validation logs the same loss as `val/loss`,
    without the Gumbel noise and at 10 dB. The arguments are those of `SelectorModule`.
    """

    _method, _keep_epoch, _selector_section = "ia_zpa", "loss", "projection"
    _unused_keys, _trains_as_deployed = (), False
    # A short memory for the second moment. Gradients fade as a softmax saturates, and with the usual 0.999
    # the mask then stops moving.
    _betas = (0.9, 0.9)

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__(system, network, **keys)
        if self.goal.objective != "sum_rate":
            raise InputError(
                f"objective={self.goal.name} does not apply to ia_zpa, whose loss is a proxy of the sum "
                "rate. Use +experiment=policy or +experiment=em_zpa."
            )
        self.relaxation = ZoneRelaxation(self.system.array, self.settings.loss.tau)
        loss_grid(self.system, self.settings.loss.grid_points)  # one that is too coarse is refused now

    def run_notes(self) -> list[str]:
        if self.system.array.main_lobe != "first_null" or not self.settings.loss.lambda_sl:
            return []
        return [
            "The sidelobe loss keeps to the nominal main lobe, because a wide beam would cheat first_null."
        ]

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        jitter = self.settings.loss.snr_jitter_db
        gumbel = batch.rng.gumbel(size=(batch.size, self.system.array.ports))
        snr_db = PROXY_SNR_DB + batch.rng.uniform(-jitter, jitter, batch.size)
        return self._terms_with(batch, gumbel[batch.rows], snr_db[batch.rows])

    def make_selector(self) -> Selector:
        twin = compiled_scorer(self.system, self.scorer) if self._has_plain_forward() else None
        selector = IaZpa(self.system, Scores(self, twin), self.settings.projection)
        if self.goal.min_spacing:
            selector.traits = selector.traits.noting(
                "does not keep min_spacing, of which the paper's projection knows nothing.",
            )
        return selector

    def _built_in_network(self) -> nn.Module:
        check_grid_for_cnn(self.system.array, "ia_zpa")
        return Scorer(self.settings.model, self.system)

    def _prepare(self, train: np.ndarray) -> None:
        self.settings.check_some_weight("lambda_rate", "lambda_sl", "lambda_card", "lambda_bin")

    def _free_keys(self) -> tuple[str, ...]:
        return "array.active", "array.zones"

    def _validation_terms(self, batch: Batch) -> dict[str, Tensor]:
        return {
            "loss": self._terms_with(batch, np.zeros(1), np.full(len(batch.indices), PROXY_SNR_DB))["loss"]
        }

    def _terms_with(self, batch: Batch, gumbel: np.ndarray, snr_db: np.ndarray) -> dict[str, Tensor]:
        """The loss and its terms [n], for the noise on the scores [n, N] and ρ [n] in dB."""
        like, h = self._real_like(), batch.true_channels
        scores = self(batch.channels).to(like)
        # Mixed precision is for the network only: the physics needs the precision of the weights.
        with torch.autocast(like.device.type, enabled=False):
            noise, snr = (torch.from_numpy(draws).to(like) for draws in (gumbel, snr_db))
            mask, soft = self.relaxation(scores + noise)
            terms = ia_zpa_loss(self.system, self.settings.loss, h, mask, soft, snr)
            return self.terms.added_to(terms, LossInputs(self.system, h, scores, mask, soft))
