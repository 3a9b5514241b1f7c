"""Training on bands and sequences, and the final test under the csi keys."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from training import own_parts

from faa_lightning import (
    Array,
    Backend,
    Csi,
    InputError,
    Results,
    System,
    compare,
    load_selector,
    synthetic_channels,
)
from faa_lightning.channels._bands import Bands, normalise_bands
from faa_lightning.training import ChannelDataModule, EmZpaModule, IaZpaModule, ProjectionCallback, _em_zpa

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:GPU available")

ARRAY = Array(shape=(8, 4), aperture=(2.5, 1.5), active=8, zones=(4, 2))
SYSTEM = System(ARRAY)
SHORT = {"psll_target_db": -1, "optimizer": {"epoch_steps": 3}, "annealing": {"epochs": 1, "csi_epochs": 1}}
EM_ZPA = ("+experiment=em_zpa", "model.width=null", "optimizer.restart_steps=null", "optimizer.epoch_steps=2")


def sequences(count, steps, subcarriers, seed=0):
    h = synthetic_channels(count * steps * subcarriers, ARRAY, users=3, seed=seed)
    fading = np.random.default_rng(seed).uniform(0.3, 2, (len(h), 3, 1))
    return (h * fading).astype(np.complex64).reshape(count, steps, subcarriers, 3, -1)


def fitted(module, train, validation, callbacks=(), epochs=2):
    quiet = dict.fromkeys(
        ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
    )
    trainer = Trainer(accelerator="cpu", max_epochs=epochs, callbacks=list(callbacks), **quiet)
    trainer.fit(module, datamodule=ChannelDataModule(train, validation))
    return {name: float(value) for name, value in trainer.callback_metrics.items()}


def stored(folder, h):
    """The keys that read `h` from a file."""
    np.save(folder / "h.npy", h)
    whole = "data.axes=[realization,time,subcarrier,user,port]", "data.time=sequence", "data.subcarrier=joint"
    return "data=file", f"data.path={folder / 'h.npy'}", "data.split=[5,3,3]", *whole


def test_ia_zpa_learns_from_the_centre_subcarrier_of_every_time_step():
    h, modules = sequences(4, 3, 5), [IaZpaModule(SYSTEM, optimizer={"batch_size": 5}) for _ in range(2)]
    centres = normalise_bands(SYSTEM, h.reshape(12, 5, 3, -1))[:, 2]
    fitted(modules[0], h, h[:1])
    fitted(modules[1], centres, centres[:1])
    torch.testing.assert_close(*(module.state_dict() for module in modules), rtol=0, atol=0)


@pytest.mark.parametrize("precoder", ["rzf", "mmse"])
@pytest.mark.parametrize("is_shared", [True, False])
def test_em_zpa_learns_from_the_rate_that_is_evaluated(precoder, is_shared):
    system, h = System(ARRAY, Backend(precoder=precoder, snr_db=0)), sequences(3, 1, 4)
    found = compare(["uniform" if is_shared else "gain"], h, system, timing=False)
    (metrics,), bands = (found[name] for name in found.names), normalise_bands(system, h[:, 0])
    masks = torch.from_numpy(metrics["mask"][0] if is_shared else metrics["mask"]).float()
    noise, stage = torch.tensor(Bands.of(system, bands).noise), _em_zpa._Stage(0, 1, 0, 0.01)
    rates = EmZpaModule(system, **SHORT)._soft_objective(torch.tensor(bands), noise, masks, stage)
    np.testing.assert_allclose(rates, metrics["rate_em"], rtol=1e-3)


@pytest.mark.parametrize("kind", [EmZpaModule, IaZpaModule])
def test_validation_gives_the_figures_of_the_deployed_selector(kind):
    module = kind(SYSTEM, **(SHORT if kind is EmZpaModule else {}))
    validation = sequences(5, 2, 3, seed=1)
    figures = fitted(module, sequences(4, 2, 3), validation)
    results = compare({"it": module.selector()}, validation, SYSTEM, timing=False)
    for key in ("rate_em", "min_user_rate", "gamma", "psll_db", "mean_coupling"):
        assert figures[f"val/{key}"] == pytest.approx(results.summary["selectors"]["it"][key], rel=1e-5)
    assert figures["val/channels"] == 5
    assert any("chosen on, 5 of these 5" in note for note in results.summary["notes"])


def test_a_step_takes_a_few_subcarriers_and_users_code_gets_plain_channels(monkeypatch):
    monkeypatch.setattr(_em_zpa, "_STEP_SUBCARRIERS", 2)
    h, of_network, of_others = sequences(1, 1, 5), [], []

    class Net(own_parts.Net):
        def forward(self, h):
            of_network.extend([h.numpy().copy()] if self.training else [])
            return super().forward(h)

    class Projection(ProjectionCallback):
        def project(self, channels):
            of_others.append(channels.shape[1:])
            return super().project(channels)

    def term(inputs):
        of_others.append(inputs.channels.shape[1:])
        return inputs.mask[:, 0]

    keys = SHORT | {"optimizer": {"epoch_steps": 6, "batch_size": 1}, "loss": {"terms": {"mine": term}}}
    fitted(EmZpaModule(SYSTEM, Net, **keys), h, h, [Projection()])
    band = normalise_bands(SYSTEM, h[:, 0])[0, :, 0, 0].tolist()
    taken = [{band.index(value) for value in batch[:, 0, 0].tolist()} for batch in of_network]
    assert [len(some) for some in taken] == [2] * 12 and set.union(*taken) == set(range(5))
    assert set(of_others) == {(3, 32)}


@pytest.mark.parametrize("network", [None, own_parts.Net])
def test_em_zpa_projects_the_mean_of_its_subcarriers_scores(network):
    module, h = (
        EmZpaModule(
            SYSTEM, network, **SHORT | {"optimizer": {"epoch_steps": 3, "lr": 0.01 if network else 0.3}}
        ),
        sequences(6, 1, 3),
    )
    fitted(module, h, h[:1])
    select, bands = module.eval().selector(), normalise_bands(SYSTEM, h[:, 0])
    masks = select(bands)
    for band, mask in zip(bands, masks, strict=True):
        scores = module(torch.from_numpy(band)).mean(0).detach().numpy()
        assert np.flatnonzero(mask).tolist() == sorted(select.project(scores))
    assert (masks != select(bands[:, 1])).any()
    assert np.flatnonzero(select.pilot_mask).tolist() == sorted(module._anchor())


def test_the_real_precoder_confirms_em_zpas_masks_on_the_whole_band():
    system, h = System(ARRAY, Backend(precoder="wmmse", wmmse_iterations=2)), sequences(12, 1, 3)
    select = EmZpaModule(system, own_parts.Net, psll_target_db=None).selector()
    confirmed, select._confirms = select(h[:, 0]), False
    found = compare({"proposed": select, "anchor": select.pilot_mask}, h, system, timing=False)
    gains = found["proposed"]["rate_em"] > found["anchor"]["rate_em"]
    assert 0 < gains.sum() < len(h)
    np.testing.assert_array_equal(
        confirmed, np.where(gains[:, None], found["proposed"]["mask"], select.pilot_mask)
    )


def test_em_zpa_resumes_exactly_on_sequences_and_logs_the_test_of_its_summary(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(_em_zpa, "_STEP_SUBCARRIERS", 2)
    data, whole, broken = stored(tmp_path, sequences(11, 3, 3)), tmp_path / "whole", tmp_path / "broken"
    keys = (*EM_ZPA, *data, "annealing.epochs=1", "csi.delay_steps=1")
    tiny.train(whole, *keys)
    tiny.train(broken, *keys, "trainer.max_epochs=2")
    tiny.train(broken, f"resume={broken}", "trainer.max_epochs=3", bare=True)
    assert torch.equal(tiny.weights(whole), tiny.weights(broken))
    assert_logged_as_summarised(tiny, whole, "em_zpa")


def assert_logged_as_summarised(tiny, folder, name):
    summary, events = Results.load(folder).summary, tiny.events(folder)
    row = summary["selectors"][name] | {"channels": summary["channels"]}
    logged = {tag[5:]: points for tag, points in events.items() if tag.startswith("test/")}
    assert {"rate_em", "psll_db", "gamma"} <= logged.keys() and "best/mask" in events
    for key in ("loss", "rate_proxy", "psll_upper_db"):  # these are no part of a summary
        logged.pop(key, None)
    for key, ((step, value),) in logged.items():
        assert (step, value.simple_value) == (
            tiny.checkpoint(folder, "best")["epoch"] + 1,
            pytest.approx(row[key]),
        )


def test_the_final_test_uses_pilots(tiny, tmp_path):
    keys = "data.split=[40,3,4]", "trainer.max_epochs=1", "csi_error_db=-10"
    tiny.train(tmp_path, *keys, "csi.pilot_rounds=2")
    _, system, splits = tiny.parts(*keys)
    select, knowledge = (
        load_selector(tmp_path / "checkpoints/best.ckpt"),
        {"csi": Csi(pilot_rounds=2), "training": splits.train},
    )
    expected = compare({"it": select}, splits.test, system, csi_error_db=-10, timing=False, **knowledge)
    np.testing.assert_allclose(Results.load(tmp_path)["ia_zpa"]["rate_em"], expected["it"]["rate_em"])
    assert_logged_as_summarised(tiny, tmp_path, "ia_zpa")


def test_a_delay_without_sequences_is_refused_before_training(tiny, tmp_path):
    with pytest.raises(InputError, match="needs sequences"):
        tiny.train(tmp_path, "csi.delay_steps=1")
    assert not (tmp_path / "checkpoints").exists()


def test_four_axes_are_refused():
    h = sequences(2, 1, 3)
    with pytest.raises(InputError, match=r"training channels .* \[n, T, F, K, N\]"):
        ChannelDataModule(h[:, 0], h)
