"""What users of Lightning expect to work, with their own Trainer and through the train command."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging, LearningRateFinder, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from omegaconf import OmegaConf
from torch.utils.data import DataLoader
from training import own_parts
from training.methods import METHODS, QUIET, SYSTEM, TEST, TRAIN, H, Sampler, data, fitted

from faa_lightning import InputError, Results, compare, load_selector
from faa_lightning.training import EmZpaModule, IaZpaModule

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:GPU available")
EM_ZPA = ("+experiment=em_zpa", "model.width=null", "optimizer.restart_steps=null", "optimizer.epoch_steps=4")
EMA = (
    "+callbacks.ema={_target_:lightning.pytorch.callbacks.EMAWeightAveraging,"
    "decay:0.9,update_starting_at_epoch:0}"
)


def saved(module, folder, *callbacks, **keys):
    fitted(module, *callbacks, **keys).save_checkpoint(folder / "a.ckpt")
    return folder / "a.ckpt"


@pytest.mark.parametrize("network", [(), ("model._target_=training.own_parts.Net",)])
def test_the_command_keeps_tests_and_resumes_an_average(tiny, tmp_path, network):
    keys, whole, parts = (
        (*EM_ZPA, *network, EMA, "annealing.epochs=1"),
        tmp_path / "whole",
        tmp_path / "parts",
    )
    logged = tiny.train(whole, *keys)
    select = load_selector(whole / "checkpoints/best.ckpt", model=own_parts.Net if network else None)
    _, system, splits = tiny.parts()
    assert compare({"it": select}, splits.validation, system)["it"]["rate_em"].mean() == pytest.approx(logged)
    np.testing.assert_array_equal(Results.load(whole)["em_zpa"]["mask"], select(splits.test))
    tiny.train(parts, *keys, "trainer.max_epochs=2")
    tiny.train(parts, f"resume={parts}", *network, EMA, "trainer.max_epochs=3", bare=True)
    assert torch.equal(tiny.weights(parts), tiny.weights(whole))


def test_an_average_leaves_em_zpas_anchor_whole(tmp_path):
    path = saved(METHODS["em_zpa"].module(), tmp_path, EMAWeightAveraging(decay=0.9))
    anchor = torch.load(path)["state_dict"]["scorer.anchor"]
    assert anchor.unique().tolist() == [0, 1] and anchor.sum() == SYSTEM.array.active


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_compiled_module_deploys_a_copy_that_training_leaves_alone():
    module = METHODS["a user's"].module(psll_target_db=None)
    with torch.compiler.set_stance("force_eager"):
        fitted(torch.compile(module, backend="eager"), max_epochs=1)
    select = module.selector()
    masks, module.layer.weight.data = select(H), -module.layer.weight.data
    np.testing.assert_array_equal(select(H), masks)


def test_a_test_refuses_a_checkpoint_that_lacks_what_training_changed(tmp_path):
    module = METHODS["a user's"].module()
    path, module.gain = saved(module, tmp_path), -1.0
    with pytest.raises(InputError, match="must be a buffer"):
        Trainer(accelerator="cpu", enable_checkpointing=False, **QUIET).test(
            module, datamodule=data(), ckpt_path=path
        )


@pytest.mark.parametrize("part", ["layers", "network"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_compiled_network_opens_as_a_plain_one_and_back(tmp_path, part):
    def network():
        plain = own_parts.Net(SYSTEM)
        if part == "network":
            return torch.compile(plain, backend="eager")
        plain.layers = torch.compile(plain.layers, backend="eager")
        return plain

    module = METHODS["em_zpa"].module(network=network())
    with torch.compiler.set_stance("force_eager"):  # the names of the weights matter here, not the compiler
        path, masks = saved(module, tmp_path), module.selector()(H)
        for model in (own_parts.Net, network()):
            np.testing.assert_array_equal(load_selector(path, model=model)(H), masks)


def test_the_rate_that_a_finder_sets_is_trained_with_and_stored(tmp_path):
    class Rates(Callback):
        seen = ()

        def on_train_batch_start(self, trainer, *_):
            self.seen += (trainer.optimizers[0].param_groups[0]["lr"],)

    module, rates = METHODS["em_zpa"].module(annealing={"epochs": 9}), Rates()
    finder = LearningRateFinder(1e-4, 1e-2, num_training_steps=14, early_stop_threshold=None)
    path = saved(module, tmp_path, finder, rates, max_epochs=3, default_root_dir=tmp_path)
    assert module.lr < 0.01 and set(rates.seen) == {module.lr}
    assert EmZpaModule.load_from_checkpoint(path).lr == module.lr


def test_the_command_says_why_it_takes_no_finder(tiny, tmp_path):
    with pytest.raises(InputError, match=r"LearningRateFinder .* optimizer\.lr"):
        tiny.train(tmp_path, "+callbacks.find._target_=lightning.pytorch.callbacks.LearningRateFinder")


class OneRunAtATime(CSVLogger):
    """As with Weights & Biases, a logger joins the run that is open."""

    runs = ()

    @property
    def experiment(self):
        writer = super().experiment
        if not hasattr(writer, "finish"):
            assert not any(self.runs), "a run is still open"
            type(self).runs += (is_open := [True],)
            writer.finish = is_open.clear
        return writer


def test_each_job_closes_its_loggers_run(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(OneRunAtATime, "runs", ())
    for job in "01":
        tiny.train(tmp_path / job, f"+loggers.it._target_={__name__}.OneRunAtATime", "trainer.max_epochs=1")
    assert OneRunAtATime.runs == ([], [])


def test_a_checkpoint_whose_only_loss_is_the_users_opens_anywhere(tmp_path):
    zeros = dict.fromkeys(("lambda_rate", "lambda_sl", "lambda_card", "lambda_bin"), 0)
    module = METHODS["ia_zpa"].module(loss={**zeros, "terms": {"mine": own_parts.LearnedTerm()}})
    path = saved(module, tmp_path)
    for place in ("cpu", torch.device("cpu"), {"cuda:0": "cpu"}, lambda storage, _: storage):
        opened = IaZpaModule.load_from_checkpoint(path, map_location=place)
        np.testing.assert_array_equal(opened.selector()(H), module.selector()(H))
    assert IaZpaModule.load_from_checkpoint(path, map_location="meta").scorer.head.weight.is_meta
    with pytest.raises(InputError, match="all 0"):
        fitted(opened)


def test_hyperparameters_of_any_kind_leave_a_checkpoint_that_opens(tmp_path):
    class Saving(Sampler):
        def __init__(self, system, sizes=None, **keys):
            super().__init__(system, **keys)
            self.save_hyperparameters()

    module = Saving(SYSTEM, OmegaConf.create([1, 2]), gain=np.float32(2), psll_target_db=None)
    opened = Saving.load_from_checkpoint(saved(module, tmp_path))
    assert (opened.gain, opened.hparams.sizes) == (2, [1, 2])


def test_a_subclass_that_changes_only_the_training_opens_without_its_class(tmp_path):
    class Plain(IaZpaModule):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.1)

    module = METHODS["ia_zpa"].module(Plain)
    np.testing.assert_array_equal(load_selector(saved(module, tmp_path))(H), module.selector()(H))
    module.scorer.norm1.eps = 10.0  # its checkpoint now holds a network that the built-in one is not
    with pytest.raises(InputError, match="does not give the scores"):
        load_selector(saved(module, tmp_path))


def test_predict_takes_a_plain_loader():
    module, trainer = (
        METHODS["ia_zpa"].module(),
        Trainer(accelerator="cpu", enable_checkpointing=False, **QUIET),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)  # or Lightning asks for workers
        masks = torch.cat(trainer.predict(module, DataLoader(1e-6 * TEST, batch_size=5)))
    np.testing.assert_array_equal(masks, module.selector()(TEST))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_change_no_weight():
    modules = [METHODS["em_zpa"].module() for _ in range(2)]
    for workers, module in enumerate(modules):
        fitted(module, datamodule=data(num_workers=workers))
    torch.testing.assert_close(*(module.state_dict() for module in modules), rtol=0, atol=0)


def test_the_loaders_work_without_a_trainer():
    loaders = data(batch_size=10, system=SYSTEM)
    train = loaders.train_dataloader()
    first, second = (torch.cat([batch.channels for batch in train]) for _ in range(2))
    assert len(train) == 3 and not torch.equal(first, second)
    assert sorted(first[:, 0, 0].real.tolist()) == pytest.approx(sorted(TRAIN[:, 0, 0].real))
    batch = next(iter(loaders.test_dataloader()))
    np.testing.assert_allclose(batch.noise, SYSTEM.noise_power(TEST[:10]))
    assert METHODS["em_zpa"].module().loss_terms(batch)["loss"].shape == (10,)


def test_a_rank_from_slurm_does_not_stop_a_run_of_one_process(tiny, finished, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "1")
    done = tiny.run(tmp_path, "hydra.run.dir=run")
    assert done.returncode == 0, done.stderr
    assert tiny.curve(tmp_path / "run", "test/rate_em") == tiny.curve(finished, "test/rate_em")
    assert (tmp_path / "run/summary.json").is_file() and (tmp_path / "run/config.yaml").is_file()


def test_rare_validation_keeps_the_second_stage(tiny, tmp_path):
    tiny.train(tmp_path / "run", *EM_ZPA, "annealing.epochs=2", "+trainer.check_val_every_n_epoch=2")
    assert tiny.checkpoint(tmp_path / "run", "best")["state_dict"]["scorer.anchor"].any()
    last = ModelCheckpoint(tmp_path / "plain")
    keys = {"max_epochs": 3, "check_val_every_n_epoch": 2, "enable_checkpointing": True}
    trainer = fitted(METHODS["em_zpa"].module(), last, **keys)
    assert "epoch=2" in last.best_model_path and trainer.check_val_every_n_epoch == 2


def test_the_prior_is_forgotten_once_in_each_step_of_the_optimiser():
    module = METHODS["em_zpa"].module(optimizer={"lr": 1e-30, "epoch_steps": 6})
    prior = module.scorer.prior.detach().clone()
    fitted(module, max_epochs=1, accumulate_grad_batches=3)
    torch.testing.assert_close(module.scorer.prior.detach(), prior * (1 - 0.004) ** 2, rtol=1e-5, atol=0)


def test_mps_is_refused():
    module = METHODS["ia_zpa"].module()
    module.trainer = SimpleNamespace(strategy=SimpleNamespace(root_device=torch.device("mps")))
    with pytest.raises(InputError, match='accelerator="cpu"'):
        module.setup("fit")
