"""The LightningModule of EM-ZPA, which learns from the electrical rate itself."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from faa_lightning._io.checkpoint import ENTRY
from faa_lightning._search import Problem
from faa_lightning.channels._bands import band_noise, bands_as_seen
from faa_lightning.physics._precoders import Mmse
from faa_lightning.physics._soft_psll import RealizedSidelobes, sidelobe_levels_db
from faa_lightning.physics._soft_rate import soft_user_rates
from faa_lightning.physics._system import System
from faa_lightning.selectors._em_zpa.network import EmZpaNetwork
from faa_lightning.selectors._em_zpa.projection import anchor_ports
from faa_lightning.selectors._em_zpa.selector import EmZpa, needs_surrogate
from faa_lightning.training._data import TrainBatch
from faa_lightning.training._losses import binary_loss, loss_grid
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._settings import AnnealingSettings
from faa_lightning.training._terms import LossInputs

# A port that is less than this far open counts as idle in a step, which then solves a much smaller system.
# The second stage has a system for each channel, and moves few ports, so it cuts off more.
_CUTOFF, _CSI_CUTOFF = 0.01, 0.02
# The weight of the latest batch in the running mean of the scores.
_AVERAGING = 0.1
# The training channels on which the built-in network whitens its features.
_WHITENING_CHANNELS = 256
# A step learns from at most this many subcarriers, drawn anew each time, which bounds its cost.
_STEP_SUBCARRIERS = 8
# The share of the learning rate that is left at the end of the schedule.
_LAST_RATE = 0.02


class _Stage(NamedTuple):
    noise: float  # the standard deviation of the noise on the scores
    penalty: float  # c of `sum_rate`
    binary: float  # the share of `loss.lambda_bin` that applies
    cutoff: float


class EmZpaModule(SelectorModule):
    """Our method: it learns from R_EM on soft masks, and every mask that it deploys meets the PSLL target.

    L = −λ_R·R_EM(a) + λ_sl·softplus(PSLL(a) − target + margin) + λ_bin·Σ a(1 − a), where a is the soft mask
    of the scores plus a noise that fades. The arguments are those of `SelectorModule`, with the defaults of
    `+experiment=em_zpa`. Train it for `annealing.epochs` + `annealing.csi_epochs` epochs.

    On bands, the scores and R_EM are means over the subcarriers, of which a step takes up to 8 at random.
    """

    _kind = "em_zpa"
    _betas = (0.9, 0.99)
    _defaults: ClassVar[dict[str, Any]] = {
        "loss": {
            "lambda_rate": 1.0,
            "lambda_sl": 0.5,
            "lambda_bin": 0.3,
            "tau": 1.0,
            "kappa": 4.0,
            "grid_points": 61,
        },
        "optimizer": {"lr": 0.01, "batch_size": 4, "epoch_steps": 250},
        "annealing": {},
    }
    mean_scores: Tensor  # [N], a running mean over the training channels

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__(system, network, **keys)
        settings = self._settings
        self.relaxation = ZoneRelaxation(self.system.array, settings.loss.tau, keep_quota=True)
        self.register_buffer("mean_scores", torch.zeros(self.system.array.ports))
        self._annealing: AnnealingSettings = settings.annealing or AnnealingSettings()
        self._problem, self._grid = (
            Problem(self.system, settings.goal),
            loss_grid(self.system, settings.loss.grid_points),
        )
        self._realized = (
            RealizedSidelobes(self.system, self._grid)
            if settings.psll_target_kind == "realized" and settings.psll_target_db is not None
            else None
        )
        self._surrogate = Mmse() if needs_surrogate(self.system.backend) else None
        self._anchors: dict[bytes, np.ndarray] = {}

    def configure_optimizers(self) -> Any:
        optimizer = super().configure_optimizers()
        if self._settings.own.scheduler:
            return optimizer
        return [optimizer], [
            torch.optim.lr_scheduler.LambdaLR(optimizer, lambda epoch: self._rate_share(epoch))
        ]

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        network = self.scorer
        if (
            isinstance(network, EmZpaNetwork)
            and not network.uses_csi
            and self.current_epoch >= self._annealing.epochs
        ):
            network.fix_anchor(self._problem.mask(self._anchor()), self._whitening_bands)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if isinstance(self.scorer, EmZpaNetwork):
            self.scorer.forget()
        self.mean_scores.lerp_(self.trainer.strategy.reduce(self._batch_scores), _AVERAGING)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        key = self._anchor_key(checkpoint["state_dict"]["mean_scores"])
        if checkpoint[ENTRY]["design"]["goal"] == dict(self._problem.goal):
            self._anchors = {key: np.array(checkpoint[ENTRY]["design"]["ports"], np.int64)}

    def _prepare(self, train: np.ndarray) -> None:
        count = min(len(train), _WHITENING_CHANNELS)
        kept = min(train.shape[1], _STEP_SUBCARRIERS)
        rows, subcarriers = np.arange(count) * len(train) // count, np.arange(kept) * train.shape[1] // kept
        self._whitening_bands = np.array(
            [bands_as_seen(self.system, train[[row]])[0, subcarriers] for row in rows]
        )

    def _band_scores(self, bands: np.ndarray) -> Tensor:
        like = self._like()
        scores = self(torch.from_numpy(bands).to(like.device).flatten(0, 1)).to(like)
        # Scores that ignore the channel stay one row in memory, by which `_terms` knows them.
        return scores[: len(bands)] if scores.stride(0) == 0 else scores.unflatten(0, bands.shape[:2]).mean(1)

    def _selector(self) -> EmZpa:
        return EmZpa(self._problem, self.scorer, self._anchor())

    def _stored(self) -> dict[str, Any]:
        return {"design": {"goal": dict(self._problem.goal), "ports": self._anchor().tolist()}}

    @staticmethod
    def _anchor_key(scores: Tensor) -> bytes:
        return scores.float().numpy(force=True).tobytes()

    def _anchor(self) -> np.ndarray:
        """The feasible mask [M] from which each decision starts: the best ports of the mean scores."""
        network = self.scorer
        scores = (
            network.anchor if isinstance(network, EmZpaNetwork) and network.uses_csi else self.mean_scores
        )
        if (key := self._anchor_key(scores)) not in self._anchors:
            self._anchors = {
                key: anchor_ports(self._problem, scores.float().numpy(force=True), self._settings.seed)
            }
        return self._anchors[key]

    def _rate_share(self, epoch: int) -> float:
        """The learning rate is whole while the noise fades, and falls along a cosine after that."""
        done = min(max(epoch - self._annealing.epochs, 0) / self._annealing.csi_epochs, 1)
        return _LAST_RATE + (1 - _LAST_RATE) * (1 + math.cos(math.pi * done)) / 2

    def _stage(self, epoch: int, step: int) -> _Stage:
        plan = self._annealing
        if isinstance(self.scorer, EmZpaNetwork) and self.scorer.uses_csi:
            return _Stage(plan.csi_noise, plan.csi_penalty, 1.0, _CSI_CUTOFF)
        done = min((epoch + step / self.trainer.num_training_batches) / plan.epochs, 1)
        noise = plan.noise[0] + (plan.noise[1] - plan.noise[0]) * done
        return _Stage(
            noise,
            plan.penalty[0] * (plan.penalty[1] / plan.penalty[0]) ** done,
            max(2 * done - 1, 0),
            _CUTOFF,
        )

    def _terms(self, batch: TrainBatch, epoch: int, step: int, rng: np.random.Generator) -> dict[str, Tensor]:
        loss, like, stage = self._settings.loss, self._like(), self._stage(epoch, step)
        h, bands = batch.channels.to(like.dtype.to_complex()), batch.bands
        if bands.shape[1] > _STEP_SUBCARRIERS:
            bands = bands.take(rng.choice(bands.shape[1], _STEP_SUBCARRIERS, replace=False), axis=1)
        scores = self._band_scores(bands)
        self._batch_scores = batch.weight * scores.detach().sum(0)
        with torch.autocast(like.device.type, enabled=False):
            # All channels of a batch get the same noise. So scores that ignore the channel give one mask, and
            # the step needs one solve instead of n.
            noise = torch.from_numpy(stage.noise * rng.standard_normal(scores.shape[-1])).to(like)
            mask, soft = self.relaxation((scores[0] if scores.stride(0) == 0 else scores) + noise)
            if not soft.isfinite().all():  # for `LossLog` to report, and not the precoder
                return {"loss": scores.sum(-1)}
            rate = self._soft_rate(bands, band_noise(self.system, batch.bands), soft, stage)
            sidelobes, binary = self._sidelobe_penalty(soft).expand(len(h)), binary_loss(soft).expand(len(h))
            total = (
                -loss.lambda_rate * rate
                + loss.lambda_sl * sidelobes
                + stage.binary * loss.lambda_bin * binary
            )
            terms = {"loss": total, "rate_soft": rate, "loss_sl": sidelobes, "loss_bin": binary}
            return self.terms.added_to(
                terms, LossInputs(self.system, h, scores, mask.expand_as(scores), soft.expand_as(scores))
            )

    def _soft_rate(self, bands: np.ndarray, noise: np.ndarray, soft: Tensor, stage: _Stage) -> Tensor:
        """The mean R_EM [n] over `bands` [n, F, K, N] at the noise [n], for masks [n, N] or one mask [N]."""
        like = soft
        if not self.system.backend.normalise:  # powers of a real path loss leave single precision
            soft = soft.double()
        # With the subcarriers in front, they all share their mask's matrices.
        h = torch.from_numpy(bands).to(soft.device, soft.dtype.to_complex()).transpose(0, 1).squeeze(0)
        powers = torch.from_numpy(noise).to(soft).expand(h.shape[:-2])
        rates = soft_user_rates(self.system, h, soft, stage.penalty, stage.cutoff, self._surrogate, powers)
        return rates.sum(-1).reshape(-1, len(bands)).mean(0).to(like)

    def _sidelobe_penalty(self, soft: Tensor) -> Tensor:
        """About the dB by which the smooth PSLL is above the target less the margin, and near 0 below it."""
        kappa, target_db = self._settings.loss.kappa, self._settings.psll_target_db
        if target_db is None:
            return torch.zeros_like(soft[..., 0])
        levels = self._realized(soft) if self._realized else sidelobe_levels_db(soft, self._grid)
        peak = levels.detach().amax(-1, keepdim=True)
        # Several directions sample each lobe, which lifts the sum by about 1/κ.
        smooth = (torch.logsumexp(kappa * levels.clamp_min(peak - 60 / kappa), -1) - 1) / kappa
        return softplus(smooth - target_db + self._annealing.margin_db, beta=4)
