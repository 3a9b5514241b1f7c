"""What every method promises: what was trained is what is validated, stored and deployed."""

import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
import warm
from lightning.pytorch.callbacks import EMAWeightAveraging, ModelCheckpoint, WeightAveraging
from training.methods import METHODS, SYSTEM, TEST, VALIDATION, H, data, fitted

from faa_lightning import InputError, ModelMismatchWarning, compare, load_selector
from faa_lightning.selectors import FixedMask
from faa_lightning.selectors._ia_zpa import paper
from faa_lightning.selectors._ia_zpa import selector as ia_zpa
from faa_lightning.selectors._registry import SELECTORS
from faa_lightning.training import IaZpaModule

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:GPU available")
every_method = pytest.mark.parametrize("name", METHODS)
AVERAGES = {
    "plain": list,
    "ema": lambda: [EMAWeightAveraging(decay=0.9)],
    "mean": lambda: [WeightAveraging()],
}


def rate(selector, channels):
    return compare({"it": selector}, channels, SYSTEM, timing=False)["it"]["rate_em"].mean()


def test_every_built_in_method_is_covered():
    assert {name for name, row in SELECTORS.items() if row.stored_in == "ckpt"} <= METHODS.keys()


@every_method
@pytest.mark.parametrize("average", AVERAGES)
def test_the_logged_figures_are_those_of_the_reopened_checkpoint(name, average, tmp_path):
    method, every = METHODS[name], ModelCheckpoint(tmp_path, monitor="val/rate_em", save_top_k=-1)
    module = method.module()
    trainer = fitted(module, *AVERAGES[average](), every, enable_checkpointing=True)
    assert len(every.best_k_models) == 2
    for path, logged in every.best_k_models.items():
        select = load_selector(path, model=method.model)
        assert rate(select, VALIDATION) == pytest.approx(float(logged), rel=1e-6)
    np.testing.assert_array_equal(module.selector()(H), select(H))
    (tested,) = trainer.test(module, datamodule=data(), ckpt_path=path, verbose=False)
    assert tested["test/rate_em"] == pytest.approx(rate(select, TEST), rel=1e-6)
    np.testing.assert_array_equal(torch.cat(trainer.predict(module, datamodule=data())), select(TEST))


@every_method
def test_a_changed_forward_changes_the_masks(name, tmp_path):
    method = METHODS[name]

    class Contrary(method.kind):
        def forward(self, *inputs):
            return -super().forward(*inputs)

    keys = {} if name == "swap_scorer" else {"psll_target_db": None}  # a target may leave an anchor no room
    plain, changed = method.module(**keys), method.module(Contrary, **keys)
    fitted(plain)
    changed.load_state_dict(plain.state_dict())
    assert (changed.selector()(H) != plain.selector()(H)).any()

    trainer, path = fitted(changed), tmp_path / "last.ckpt"
    trainer.save_checkpoint(path)
    with pytest.raises(InputError, match=r"method .*Contrary.*model=Contrary"):
        load_selector(path)
    network = {"network": method.keys["network"]} if "network" in method.keys else {}
    select = load_selector(path, model={"_target_": Contrary, **network})
    assert rate(select, VALIDATION) == pytest.approx(float(trainer.callback_metrics["val/rate_em"]), rel=1e-6)
    np.testing.assert_array_equal(select(H), changed.selector()(H))


@pytest.mark.parametrize("name", ["ia_zpa", "em_zpa", "swap_scorer"])
def test_a_twin_serves_until_its_network_is_edited(name, monkeypatch):
    module, calls = METHODS[name].module(), []
    fitted(module)
    forward = type(module.scorer).forward
    monkeypatch.setattr(type(module.scorer), "forward", lambda *given: calls.append(1) or forward(*given))
    select = module.selector()
    masks = np.array([select(h) for h in H])
    assert len(calls) == 1  # the probe

    monkeypatch.setattr(type(module.scorer), "forward", lambda *given: forward(*given).flip(-1))
    select = module.selector()
    np.testing.assert_allclose(select.scores(H), module.eval()(torch.tensor(H)).detach(), atol=1e-5)
    assert (select(H) != masks).any()


def test_edits_of_the_papers_features_and_projection_are_deployed(monkeypatch):
    module, fixed = METHODS["ia_zpa"].module(), np.arange(48) % 4 == 0
    masks = module.selector()(H)
    monkeypatch.setattr(paper, "EPSILON", 0.5)
    assert (module.selector()(H) != masks).any()
    monkeypatch.setattr(paper, "project", lambda *_: fixed)
    assert (module.selector()(H) == fixed).all()


def test_the_twins_mirror_todays_paper_file_and_step_aside_for_any_other(monkeypatch):
    assert ia_zpa.twins_are_current(), (
        f"Bring the twins in line, then note the digest {ia_zpa.paper_digest()}."
    )
    module = METHODS["ia_zpa"].module()
    masks = module.selector()(H)
    monkeypatch.setattr(ia_zpa, "paper_digest", lambda: "edited")
    for twin in ("compiled_projection", "cnn_scores"):
        monkeypatch.delattr(ia_zpa, twin)
    np.testing.assert_array_equal(module.selector()(H), masks)


def test_a_checkpoint_of_an_edited_cnn_says_so_on_other_code(monkeypatch, tmp_path):
    with monkeypatch.context() as edit:
        forward = paper.Cnn.forward
        edit.setattr(paper.Cnn, "forward", lambda *given: forward(*given).sin())
        fitted(METHODS["ia_zpa"].module()).save_checkpoint(tmp_path / "a.ckpt")
    with pytest.warns(ModelMismatchWarning, match="has been edited"):
        select = load_selector(tmp_path / "a.ckpt")
    assert "has been edited" in compare({"it": select}, TEST, SYSTEM, timing=False).summary["notes"][0]


def test_an_override_of_selector_is_deployed_too(tmp_path):
    mask = np.arange(48) % 4 == 0

    class Greedy(IaZpaModule):
        def selector(self):
            return FixedMask(self.system, mask)

    module = METHODS["ia_zpa"].module(Greedy)
    fitted(module, max_epochs=1).save_checkpoint(tmp_path / "a.ckpt")
    with pytest.raises(InputError, match="model=Greedy"):
        load_selector(tmp_path / "a.ckpt")
    assert (
        load_selector(tmp_path / "a.ckpt", model=Greedy)(H) == mask
    ).all() and module.label == "own_greedy"


def test_a_stored_argument_cannot_name_a_network(tmp_path):
    method, path = METHODS["a user's"], tmp_path / "a.ckpt"
    fitted(method.module(), max_epochs=1).save_checkpoint(path)
    content = torch.load(path)
    content["faa_lightning"]["method"]["keys"]["network"] = "training.own_parts.Net"
    torch.save(content, path)
    with pytest.raises(InputError, match="damaged entry"):
        load_selector(path, model=method.model)


def test_a_wider_kernel_never_reaches_the_twin():
    module = METHODS["ia_zpa"].module()
    module.scorer.conv2 = torch.nn.Conv2d(32, 32, 5, padding=2)
    np.testing.assert_allclose(module.selector().scores(H), module(torch.tensor(H)).detach(), atol=1e-5)


@pytest.mark.parametrize("name", ["ia_zpa", "em_zpa", "swap_scorer"])
def test_a_trace_is_the_true_function_or_is_refused(name):
    module, h = METHODS[name].module(), torch.tensor(H)
    fitted(module)
    with warnings.catch_warnings(action="ignore"):
        if name == "swap_scorer":
            with pytest.raises(InputError, match="cannot be traced"):
                module.to_torchscript(method="trace", example_inputs=h[:2])
            return
        traced = module.to_torchscript(method="trace", example_inputs=h[:2])
    expected = module.eval()(h[2:7])
    assert (expected.std(0) > 1e-3).any()
    torch.testing.assert_close(traced(h[2:7]), expected, atol=1e-4, rtol=1e-4)


def test_every_method_trains_on_a_pretend_gpu_as_on_the_cpu(tmp_path):
    script = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); import training.on_device"
    done = subprocess.run([warm.python(), "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line.removeprefix("passed: ") for line in done.stdout.splitlines() if "passed" in line] == [
        *METHODS
    ]
