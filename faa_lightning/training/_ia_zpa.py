"""The LightningModule of IA-ZPA."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from faa_lightning.physics._precoding import PROXY_SNR_DB
from faa_lightning.physics._system import System
from faa_lightning.selectors._ia_zpa.scorer import Scorer
from faa_lightning.selectors._ia_zpa.selector import IaZpa, cnn_features
from faa_lightning.training._data import TrainBatch
from faa_lightning.training._losses import (
    binary_loss,
    cardinality_loss,
    loss_grid,
    selection_rate,
    sidelobe_loss,
)
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._terms import LossInputs


class IaZpaModule(SelectorModule):
    """The paper's method: it learns from the proxy rate, and deploys through the checkerboard projection.

    L = −λ_R·R_sel + λ_sl·L_sl + λ_card·L_card + λ_bin·L_bin. Validation logs the same objective as
    `val/loss`, without the Gumbel noise and at 10 dB. The arguments are those of `SelectorModule`.
    """

    _kind = "ia_zpa"

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__(system, network, **keys)
        self.relaxation = ZoneRelaxation(self.system.array, self._settings.loss.tau)
        loss_grid(self.system, self._settings.loss.grid_points)  # one that is too coarse is refused now

    def forward(self, h: Tensor) -> Tensor:
        if not isinstance(self.scorer, Scorer):
            return super().forward(h)
        features = cnn_features(self.system, h.to(torch.complex64).contiguous().numpy(force=True))
        return self.scorer(torch.from_numpy(features).to(self._like()))

    def _selector(self) -> IaZpa:
        return IaZpa(self.system, self.scorer, self._settings.projection)

    def _terms(self, batch: TrainBatch, epoch: int, step: int, rng: np.random.Generator) -> dict[str, Tensor]:
        jitter = self._settings.loss.snr_jitter_db
        gumbel = rng.gumbel(size=(batch.size, self.system.array.ports))
        snr_db = PROXY_SNR_DB + rng.uniform(-jitter, jitter, batch.size)
        return self._objective(batch.channels, gumbel[batch.rows], snr_db[batch.rows])

    def _validation_terms(self, h: Tensor) -> dict[str, Tensor]:
        return {"loss": self._objective(h, np.zeros(1), np.full(len(h), PROXY_SNR_DB))["loss"]}

    def _objective(self, h: Tensor, gumbel: np.ndarray, snr_db: np.ndarray) -> dict[str, Tensor]:
        """The loss and its terms [n], for channels [n, K, N], noise on the scores [n, N] and ρ [n] in dB."""
        loss, system, like = self._settings.loss, self.system, self._like()
        scores = self(h).to(like)
        # Mixed precision is for the network only: the physics needs the weights' own precision.
        with torch.autocast(like.device.type, enabled=False):
            noise, snr = (torch.from_numpy(draws).to(like) for draws in (gumbel, snr_db))
            mask, soft = self.relaxation(scores + noise)
            rate = selection_rate(system, h, mask, snr)
            sidelobes = sidelobe_loss(
                system, mask, beta_db=loss.beta_db, kappa=loss.kappa, grid_points=loss.grid_points
            )
            cardinality, binary = cardinality_loss(system, soft), binary_loss(soft)
            total = (
                -loss.lambda_rate * rate
                + loss.lambda_sl * sidelobes
                + loss.lambda_card * cardinality
                + loss.lambda_bin * binary
            )
            terms = {
                "loss": total,
                "rate_proxy": rate,
                "loss_sl": sidelobes,
                "loss_card": cardinality,
                "loss_bin": binary,
            }
            return self.terms.added_to(terms, LossInputs(system, h, scores, mask, soft))
