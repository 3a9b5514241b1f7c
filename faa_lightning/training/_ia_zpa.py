"""The LightningModule of IA-ZPA."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._precoding import PROXY_SNR_DB
from faa_lightning.physics._system import System
from faa_lightning.selectors._ia_zpa.features import port_features
from faa_lightning.selectors._ia_zpa.selector import IaZpa
from faa_lightning.training import _losses as losses
from faa_lightning.training._data import TrainBatch
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._settings import TrainSettings
from faa_lightning.training._streams import step_generator


class IaZpaModule(SelectorModule):
    kind = "ia_zpa"

    def __init__(self, settings: TrainSettings, system: System) -> None:
        super().__init__(settings, system)
        self.relaxation = ZoneRelaxation(system.array, settings.loss.tau)
        _ = system._grid  # an aperture without sidelobes is refused as such
        try:
            self._grid = DirectionGrid(system.array, settings.loss.grid_points)
        except InputError:
            raise InputError(
                f"loss.grid_points={settings.loss.grid_points} puts no direction outside the main lobe of "
                "this array. Raise it."
            ) from None

    def featurise(self, channels: np.ndarray) -> np.ndarray:
        return port_features(channels, self.system.positions)

    def deployed_selector(self) -> IaZpa:
        return IaZpa(self.system, self.scorer.export(), self.settings.projection)

    def training_step(self, batch: TrainBatch, step: int) -> dict[str, Tensor]:
        return self.batch_terms(batch, self.current_epoch, step)

    def batch_terms(self, batch: TrainBatch, epoch: int, step: int) -> dict[str, Tensor]:
        """The loss and its four terms, under this step's Gumbel noise and SNR jitter."""
        rng, jitter = step_generator(self.settings.seed, epoch, step), self.settings.loss.snr_jitter_db
        gumbel = rng.gumbel(size=(batch.size, self.system.array.ports))
        snr_db = PROXY_SNR_DB + rng.uniform(-jitter, jitter, batch.size)
        like = self.scorer.head.weight
        scores = self(batch.features).to(like)
        # Mixed precision is for the CNN only: the physics needs the weights' own precision.
        with torch.autocast(like.device.type, enabled=False):
            noise, snr = (torch.from_numpy(draws[batch.rows]).to(like) for draws in (gumbel, snr_db))
            mask, soft = self.relaxation(scores + noise)
            terms = self.terms(mask, soft, batch.channels, snr)
        return {name: batch.weight * values.sum() for name, values in terms.items()}

    def terms(self, mask: Tensor, soft: Tensor, h: Tensor, snr_db: Tensor) -> dict[str, Tensor]:
        """The loss and its four terms [n], for a_tr and a_soft [n, N], channels [n, K, N] and ρ [n] in dB."""
        loss, system = self.settings.loss, self.system
        terms = {
            "rate_proxy": losses.selection_rate(
                mask, system.array.active, h, system.backend.lambda_rzf, snr_db
            ),
            "loss_sl": losses.sidelobe_loss(mask, system.array.active, self._grid, loss.beta_db, loss.kappa),
            "loss_card": losses.cardinality_loss(soft, self.relaxation.zones, self.relaxation.quotas),
            "loss_bin": losses.binary_loss(soft),
        }
        return {"loss": losses.total_loss(terms, loss), **terms}
