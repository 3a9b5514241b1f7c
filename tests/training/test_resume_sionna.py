import pytest
import torch

pytest.importorskip("sionna")


def test_a_run_whose_config_lacks_the_key_goes_on_with_sionnas_sum(tiny, tmp_path):
    keys = "data=sionna_umi", "data.sum_in_sionna=true", "data.split=[4,2,2]", f"cache_dir={tmp_path}/cache"
    tiny.train(tmp_path / "whole", *keys, "trainer.max_epochs=2")
    tiny.train(run := tmp_path / "run", *keys, "trainer.max_epochs=1")
    config = (run / "config.yaml").read_text("utf-8")
    assert "  sum_in_sionna: true\n" in config
    (run / "config.yaml").write_text(config.replace("  sum_in_sionna: true\n", ""), "utf-8")
    tiny.train(run, f"resume={run}", "trainer.max_epochs=2", bare=True)
    assert torch.equal(tiny.weights(run), tiny.weights(tmp_path / "whole"))
