"""Training, and stored methods, in sidelobe regions other than the paper's."""

import numpy as np
import pytest
import torch
from search.cases import ARRAY
from training.methods import TEST, fitted

from faa_lightning import ModelMismatchWarning, System, load_selector
from faa_lightning.training import EmZpaModule, sidelobe_loss
from faa_lightning.training._pictures import _pattern_levels

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:GPU available")


@pytest.mark.parametrize("keys", [{"scan_deg": 60}, {"main_lobe": 0.2}, {"scan_deg": (0, 50)}])
def test_a_sharp_sidelobe_loss_is_the_level_of_its_region(keys):
    system, i, j = System(ARRAY.replace(**keys)), *np.indices(ARRAY.shape).reshape(2, -1)
    mask = (i % 2 == 0) & (j % 2 == 0) if "scan_deg" in keys else (i < 4) & (j < 3)
    loss = sidelobe_loss(system, torch.tensor(mask[None] * 1.0), beta_db=0.0, kappa=1000.0)
    assert loss.item() == pytest.approx(system.psll_db(mask), abs=0.2)
    assert system.psll_db(mask) > System(ARRAY).psll_db(mask) + 1


def test_em_zpa_meets_its_target_over_the_scan_and_opens_in_any_region(tmp_path):
    system = System(ARRAY.replace(scan_deg=40))
    module = EmZpaModule(
        system, psll_target_db=-7.5, optimizer={"epoch_steps": 4}, annealing={"epochs": 1, "csi_epochs": 1}
    )
    fitted(module).save_checkpoint(tmp_path / "a.ckpt")
    masks = module.selector()(TEST)
    assert (system.psll_db(masks) <= -7.5).all()
    for keys in ({"scan_deg": 90}, {"main_lobe": "first_null"}):
        with pytest.warns(ModelMismatchWarning, match=f"array.{next(iter(keys))} was"):
            stored = load_selector(tmp_path / "a.ckpt", System(system.array.replace(**keys)))
        assert (stored(TEST) == masks).all()


def test_the_boards_pattern_covers_the_scan():
    """A scan of 90° along x reaches twice as far along u as along v."""
    levels = _pattern_levels(System(ARRAY.replace(scan_deg=(90, 0))), np.ones(ARRAY.ports))
    middle = len(levels) // 2
    assert levels[middle, middle] == pytest.approx(1) and np.isfinite(levels[:, middle]).all()
    assert np.isfinite(levels[middle]).mean() == pytest.approx(0.5, abs=0.01)
