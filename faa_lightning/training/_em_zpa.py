"""EM-ZPA as a `SelectorModule`, which learns from the objective itself."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from faa_lightning._errors import InputError
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._precoders import Mmse
from faa_lightning.physics._soft_psll import RealizedSidelobes, sidelobe_levels_db
from faa_lightning.physics._soft_rate import soft_link
from faa_lightning.physics._system import System
from faa_lightning.selectors._base import Selector
from faa_lightning.selectors._em_zpa.network import EmZpaNetwork
from faa_lightning.selectors._network import Scores
from faa_lightning.selectors._top_scores import TopScores
from faa_lightning.training._batch import Batch
from faa_lightning.training._losses import binary_loss, loss_grid
from faa_lightning.training._module import SelectorModule
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._settings import PAPERS_KEYS, AnnealingSettings
from faa_lightning.training._terms import LossInputs

# Any other precoder is iterative or may have no gradient, so training takes `mmse` in its place.
_CLOSED_FORMS = ("rzf", "mrt", "zf", "mmse")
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
    """Our method for dense arrays: it learns from the objective on soft masks, and always keeps the rules.

    L = −λ_R·R(a) + λ_sl·softplus(PSLL(a) − target + margin) + λ_bin·Σ a(1 − a), where R is the objective,
    and a the soft mask of the scores plus a noise that fades. The arguments are those of `SelectorModule`,
    with the defaults of `+experiment=em_zpa`. Train it for `annealing.epochs` + `annealing.csi_epochs`
    epochs.

    On bands, the scores and R are means over the subcarriers, of which a step takes up to 8 at random.
    """

    defaults: ClassVar[dict[str, Any]] = {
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
    _method, _keep_epoch, _betas, _trains_as_deployed = "em_zpa", "last", (0.9, 0.99), False
    _unused_keys = (*PAPERS_KEYS, "optimizer.restart_steps")
    mean_scores: Tensor  # [N], a running mean over the training channels

    def __init__(self, system: System | None = None, network: Any = None, **keys: Any) -> None:
        super().__init__(system, network, **keys)
        self.relaxation = ZoneRelaxation(self.system.array, self.settings.loss.tau, keep_quota=True)
        self.register_buffer("mean_scores", torch.zeros(self.system.array.ports))
        self._annealing: AnnealingSettings = self.settings.annealing or AnnealingSettings()
        self._batch_scores: Tensor | None = None

    def loss_terms(self, batch: Batch) -> dict[str, Tensor]:
        loss, like, stage = self.settings.loss, self._real_like(), self._stage(batch)
        known, true = batch.bands, batch.true_bands
        if true.shape[1] > _STEP_SUBCARRIERS:
            drawn = batch.rng.choice(true.shape[1], _STEP_SUBCARRIERS, replace=False).tolist()
            known, true = known[:, drawn], true[:, drawn]
        scores = self._band_scores(known)
        self._batch_scores = batch.weight * scores.detach().sum(0)
        with torch.autocast(like.device.type, enabled=False):
            # All channels of a batch get the same noise. So scores that ignore the channel give one mask, and
            # the step needs one solve instead of n.
            noise = torch.from_numpy(stage.noise * batch.rng.standard_normal(scores.shape[-1])).to(like)
            mask, soft = self.relaxation((scores[0] if scores.stride(0) == 0 else scores) + noise)
            if not soft.isfinite().all():  # for `LossLog` to report, and not the precoder
                return {"loss": scores.sum(-1)}
            value = self._soft_objective(true, batch.noise, soft, stage)
            sidelobes, binary = (
                self._sidelobe_penalty(soft).expand_as(value),
                binary_loss(soft).expand_as(value),
            )
            total = (
                -loss.lambda_rate * value
                + loss.lambda_sl * sidelobes
                + stage.binary * loss.lambda_bin * binary
            )
            if self.goal.min_spacing:  # the expected number of active pairs that are too close
                total = total + loss.lambda_sl * ((soft @ self._close_pairs().to(soft)) * soft).sum(-1) / 2
            name = "rate_soft" if self.goal.objective == "sum_rate" else "objective_soft"
            terms = {"loss": total, name: value, "loss_sl": sidelobes, "loss_bin": binary}
            masks = mask.expand_as(scores), soft.expand_as(scores)
            return self.terms.added_to(terms, LossInputs(self.system, batch.true_channels, scores, *masks))

    def make_selector(self) -> Selector:
        network, precoder = self.scorer, self.system.backend.precoder
        twin = (
            network.on_arrays() if isinstance(network, EmZpaNetwork) and self._has_plain_forward() else None
        )
        confirms = precoder not in _CLOSED_FORMS
        selector = TopScores(
            self._problem(), Scores(self, twin), self._anchor(), confirms=confirms, pilots_on_anchor=True
        )
        if confirms:
            selector.traits = selector.traits.noting(
                f"cannot learn from {precoder} itself, and takes mmse as a surrogate. A mask replaces its "
                "anchor only if the real precoder confirms a gain.",
            )
        return selector

    def configure_optimizers(self) -> Any:
        optimizer = super().configure_optimizers()
        if self.settings.own.scheduler:
            return optimizer
        return [optimizer], [
            torch.optim.lr_scheduler.LambdaLR(optimizer, lambda epoch: self._rate_share(epoch))
        ]

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        network, is_due = self.scorer, self.current_epoch >= self._annealing.epochs
        if is_due and isinstance(network, EmZpaNetwork) and network.anchor is None:
            network.fix_anchor(self._problem().mask(self._anchor()), self._shared["whitening_bands"])

    def optimizer_step(self, *args: Any, **keys: Any) -> None:
        super().optimizer_step(*args, **keys)
        if isinstance(self.scorer, EmZpaNetwork):
            self.scorer.forget()

    def on_train_batch_end(self, outputs: Any, batch: Batch, batch_idx: int) -> None:
        scores, self._batch_scores = self._batch_scores, None
        if scores is None:  # a subclass has written another loss
            with torch.no_grad():
                scores = batch.weight * self._band_scores(batch.bands).sum(0)
        self.mean_scores.lerp_(self.trainer.strategy.reduce(scores), _AVERAGING)

    def run_notes(self) -> list[str]:
        if (epochs := self.settings.trainer.max_epochs) > self._annealing.epochs:
            return []
        return [
            f"trainer.max_epochs={epochs} ends the run before its second stage, in which the built-in "
            "network learns to use CSI. Lower annealing.epochs, or resume for longer."
        ]

    def _built_in_network(self) -> nn.Module:
        return EmZpaNetwork(self.system)

    def _prepare(self, train: np.ndarray) -> None:
        self.settings.check_some_weight("lambda_rate", "lambda_sl", "lambda_bin")
        loss_grid(self.system, self.settings.loss.grid_points)  # one that is too coarse is refused now
        count, kept = min(len(train), _WHITENING_CHANNELS), min(train.shape[1], _STEP_SUBCARRIERS)
        rows, subcarriers = np.arange(count) * len(train) // count, np.arange(kept) * train.shape[1] // kept
        bands = np.array([Bands.from_raw(self.system, train[[row]]).h[0, subcarriers] for row in rows])
        self._shared["whitening_bands"] = bands
        self._check_gradient(Bands.of(self.system, bands[:2]))

    def _check_gradient(self, bands: Bands) -> None:
        """Refuse an objective that tells a soft mask nothing, as one that counts or leaves torch does."""
        array, stage = self.system.array, _Stage(0.0, 1.0, 0.0, 0.0)
        soft = torch.full((array.ports,), array.active / array.ports).double().requires_grad_()
        try:
            with torch.enable_grad():
                value = self._soft_objective(torch.tensor(bands.h), torch.tensor(bands.noise), soft, stage)
            has_gradient = value.requires_grad
        except RuntimeError as error:
            if "requires grad" not in str(error):  # torch's words for numpy() on such a tensor
                raise
            has_gradient = False
        if not has_gradient:
            raise InputError(
                f"objective={self.goal.name} has no gradient in a soft mask, so em_zpa cannot follow it. Use "
                "+experiment=policy, which needs none."
            )

    def _band_scores(self, bands: Tensor) -> Tensor:
        scores = self(bands.flatten(0, 1)).to(self._real_like())
        # Scores that ignore the channel stay one row in memory, by which `loss_terms` knows them.
        return scores[: len(bands)] if scores.stride(0) == 0 else scores.unflatten(0, bands.shape[:2]).mean(1)

    def _anchor_scores(self, state: Mapping[str, Any]) -> np.ndarray:
        is_fixed = isinstance(self.scorer, EmZpaNetwork) and state["scorer.anchor"].any()
        return state["scorer.anchor" if is_fixed else "mean_scores"].float().numpy(force=True)

    def _rate_share(self, epoch: int) -> float:
        """The learning rate is whole while the noise fades, and falls along a cosine after that."""
        done = min(max(epoch - self._annealing.epochs, 0) / self._annealing.csi_epochs, 1)
        return _LAST_RATE + (1 - _LAST_RATE) * (1 + math.cos(math.pi * done)) / 2

    def _stage(self, batch: Batch) -> _Stage:
        plan = self._annealing
        if isinstance(self.scorer, EmZpaNetwork) and self.scorer.anchor is not None:
            return _Stage(plan.csi_noise, plan.csi_penalty, 1.0, _CSI_CUTOFF)
        done = min(batch.epochs_done / plan.epochs, 1)
        noise = plan.noise[0] + (plan.noise[1] - plan.noise[0]) * done
        penalty = plan.penalty[0] * (plan.penalty[1] / plan.penalty[0]) ** done
        return _Stage(noise, penalty, max(2 * done - 1, 0), _CUTOFF)

    def _soft_objective(self, bands: Tensor, noise: Tensor, soft: Tensor, stage: _Stage) -> Tensor:
        """The mean objective [n] over `bands` [n, F, K, N] at the noise [n], for masks [n, N] or one [N]."""
        like, backend = soft, self.system.backend
        if not backend.normalise:  # powers of a real path loss leave single precision
            soft = soft.double()
        # With the subcarriers in front, they all share their mask's matrices.
        h = bands.to(soft.dtype.to_complex()).transpose(0, 1).squeeze(0)
        surrogate = None if backend.precoder in _CLOSED_FORMS else Mmse()
        link = soft_link(self.system, h, soft, stage.penalty, stage.cutoff, surrogate, noise.to(soft))
        return self.goal.function(link).reshape(-1, len(bands)).mean(0).to(like)

    def _close_pairs(self) -> Tensor:
        if "close_pairs" not in self._shared:
            self._shared["close_pairs"] = torch.from_numpy(self.goal.too_close(self.system))
        return self._shared["close_pairs"]

    def _sidelobe_penalty(self, soft: Tensor) -> Tensor:
        """About the dB by which the smooth PSLL is above the target less the margin, and near 0 below it."""
        kappa, target_db = self.settings.loss.kappa, self.goal.psll_target_db
        if target_db is None:
            return torch.zeros_like(soft[..., 0])
        grid = loss_grid(self.system, self.settings.loss.grid_points)
        if self.goal.psll_target_kind == "equal_amplitude":
            levels = sidelobe_levels_db(soft, grid)
        else:
            if "realized" not in self._shared:
                self._shared["realized"] = RealizedSidelobes(self.system, grid)
            levels = self._shared["realized"](soft)
        peak = levels.detach().amax(-1, keepdim=True)
        # Several directions sample each lobe, which lifts the sum by about 1/κ.
        smooth = (torch.logsumexp(kappa * levels.clamp_min(peak - 60 / kappa), -1) - 1) / kappa
        return softplus(smooth - target_db + self._annealing.margin_db, beta=4)
