import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import warm
from hydra.core.override_parser.overrides_parser import OverridesParser
from reporting.made_up import metrics, results
from reproduce.plans import plan

from faa_lightning import InputError, System, compare, load_selector
from faa_lightning._commands.job import Job
from faa_lightning._commands.reproduce import continuation
from faa_lightning._io.archive import read_archive
from faa_lightning._paper import beyond_stages, paper_stages, sweeps
from faa_lightning._paper.bench import Bench
from faa_lightning._paper.pooled import Pooled
from faa_lightning._paper.stages import Stages
from faa_lightning.channels._splits import Splits

SMALL = ("array.shape=[6,4]", "array.aperture=[2,1.5]", "array.active=6", "array.zones=null")
TOY_FRONT = (
    "reproduce.front_targets_db=[-1]",
    "designed.population=2",
    "designed.generations=0",
    "designed.moves=64",
)


def value(stages, name, fresh):
    return int(stages.arrays(name, lambda: {"x": np.array(fresh)})["x"])


def bench(folder, *overrides, threads=1):
    found = plan(*SMALL, *overrides)
    array = found.common.array
    return Bench(found, System(array), Splits(found.common.source, array), Stages(folder), threads, None)


def file_bench(folder, seed=0):
    np.save(folder / "h.npy", np.random.default_rng(seed).normal(size=(19, 5, 24)) + 1j)
    return bench(folder, "data=file", f"data.path='{folder / 'h.npy'}'", "reproduce.sweep_users=[4,5,8]")


def test_a_stage_knows_which_channels_are_subcarriers_of_the_same_users(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(19, 3, 5, 24)) + 1j)
    keys = f"data.path='{tmp_path / 'h.npy'}'", "data.axes=[realization,subcarrier,user,port]"
    found = bench(tmp_path, "data=file", "data.subcarrier=all", *keys).compare({"uniform": "uniform"})
    assert Pooled([found]).samples.tolist() == np.arange(5).repeat(3).tolist()


def test_a_finished_stage_is_kept_and_a_damaged_one_is_made_again(tmp_path):
    stages = Stages(tmp_path)
    assert [value(stages, "a", 1), value(stages, "a", 2)] == [1, 1]
    (stages.folder("a") / "done.npz").write_bytes(b"PK")
    assert value(stages, "a", 3) == 3


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [Path.unlink, flip_a_bit, lambda path: path.write_bytes(b"PK")])
def test_a_stage_whose_design_is_damaged_is_made_again(tmp_path, caplog, damage):
    def rates():
        (found,) = beyond_stages.front(
            bench(tmp_path, *TOY_FRONT, "data.split=[4,2,2]", "data.users=2")
        ).values()
        return found["adaptive"]["rate_em"].tolist()

    before = rates()
    damage(tmp_path / "stages/front_-1.0/adaptive.npz")
    assert rates() == before
    assert "adaptive.npz is damaged or gone" in caplog.text


def test_training_starts_anew_if_one_of_its_checkpoints_is_damaged(tmp_path):
    def weights():
        keys = "reproduce.checkpoints=1", "trainer.max_epochs=1", "trainer.enable_progress_bar=false"
        made = bench(tmp_path, *keys, "data.split=[4,2,2]", "data.users=2", "psll_target_db=null")
        (task,) = paper_stages.training_tasks(made).values()
        task()
        assert not paper_stages.training_tasks(made)
        return torch.load(best, weights_only=True)["state_dict"]

    best = tmp_path / "stages/train_1/checkpoints/best.ckpt"
    before = weights()
    best.write_bytes(best.read_bytes()[:1000])
    torch.testing.assert_close(weights(), before, rtol=0, atol=0)


def test_other_settings_are_refused_once_a_stage_exists(tmp_path):
    stages = Stages(tmp_path)
    stages.claim({"seed": 5}, None)
    stages.claim({"seed": 0}, None)
    value(stages, "a", 1)
    with pytest.raises(InputError, match="seed was 0, now 1"):
        stages.claim({"seed": 1}, None)
    with pytest.raises(InputError, match="seed was 0, now 1"):
        Stages(tmp_path / "new").claim({"seed": 1}, stages)
    (tmp_path / "stages" / "settings.json").unlink()
    with pytest.raises(InputError, match="cannot be trusted"):
        stages.check({"seed": 0})


def test_resume_copies_the_stages_and_leaves_the_earlier_run_alone(tmp_path):
    earlier, later = Stages(tmp_path / "earlier"), Stages(tmp_path / "later")
    earlier.claim({"seed": 0}, None)
    value(earlier, "a", 1)
    later.claim({"seed": 0}, earlier)
    assert [value(later, "a", 2), value(later, "b", 2)] == [1, 2]
    assert (earlier.finished, later.finished) == (1, 2)


def test_a_changed_file_changes_the_digest(tmp_path):
    first, same, other = (file_bench(tmp_path, seed).input_digests() for seed in (0, 0, 1))
    assert first == same != other


@pytest.mark.parametrize("folder", ["/runs/plain-1", "/runs/é b", "/runs/a=1,b", '/runs/it\'s "x"'])
def test_the_printed_command_names_the_folder_for_shell_and_hydra(folder):
    words = shlex.split(continuation(Job({}, Path(folder), ("data.split=[1,2,3]", "resume=old"))))
    assert words[3:-1] == ["data.split=[1,2,3]"]
    assert OverridesParser.create().parse_override(words[-1]).value() == folder


def test_sweeps_say_what_the_array_and_the_file_cannot_give(tmp_path):
    found = file_bench(tmp_path)
    assert sweeps.sweep_systems(found) == {}
    assert np.array_equal(sweeps._channels(found), found.splits.test)
    for note, expected in zip(found.notes, ("M = 16, 32,", "5 channels a point", "K = 8:"), strict=True):
        assert expected in note


def test_drawn_sweep_channels_are_in_no_split(tmp_path):
    found = bench(tmp_path, "data.split=[2,2,2]", "reproduce.sweep_channels=2", "reproduce.sweep_users=[16]")
    assert not np.isin(sweeps._channels(found)[:, 0, 0], found.splits.everything()[:, 0, 0]).any()


def test_a_target_without_a_design_is_recorded_once_and_is_not_fatal(tmp_path, monkeypatch):
    calls = []

    def refuse(*inputs, **options):
        calls.append(inputs[3].psll_target_db)
        raise beyond_stages.NoFeasibleMask("None found.")

    monkeypatch.setattr(beyond_stages, "make_design", refuse)
    found = bench(tmp_path, "data.split=[2,2,2]", "reproduce.front_targets_db=[-40]")
    assert beyond_stages.main_design(found) is None
    assert "None found." in found.notes[0]
    assert beyond_stages.front(found) == beyond_stages.front(found) == {-40: "None found."}
    assert calls == [-13.5, -40]


def test_the_front_learns_from_evenly_spaced_channels_of_an_ordered_file(tmp_path, monkeypatch):
    monkeypatch.setattr(beyond_stages, "FRONT_CHANNELS", 3)
    # Each place gives three channels in a row, so the first three would all be from one.
    places = np.random.default_rng(0).normal(size=(5, 2, 24, 2)) @ [1, 1j]
    np.save(tmp_path / "h.npy", places.repeat(3, axis=0))
    data = "data=file", f"data.path='{tmp_path / 'h.npy'}'", "data.split=[9,3,3]"
    found = bench(tmp_path, *data, *TOY_FRONT)
    beyond_stages.front(found)
    path = found.stages.folder("front_-1.0") / "designed.npz"
    rates = compare({"designed": load_selector(path)}, places[:3], found.system, timing=False)["designed"]
    record = read_archive(path, "design")[0]["record"]
    assert record["training_channels"] == 3
    assert record["training_rate_em"] == pytest.approx(rates["rate_em"].mean(), rel=1e-4)


def test_passes_are_counted_on_the_kind_of_psll_that_the_target_binds(tmp_path):
    found = bench(tmp_path, "data.split=[2,2,2]", "psll_target_kind=realized")
    assert found.compare({"uniform": "uniform"}).summary["psll_target_kind"] == "realized"
    missing = results({"ia_zpa_1": metrics([1, 2], -15, psll_realized_db=-9)}, psll_target_kind="realized")
    assert Pooled([missing]).rows["ia_zpa"]["psll_pass_fraction"] == 0


def test_stages_side_by_side_give_what_they_give_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", warm.python())
    keys = "data.split=[8,4,2]", "data.users=2", "trainer.max_epochs=2", "reproduce.checkpoints=2"
    keys += (
        *TOY_FRONT,
        "psll_cga.generations=5",
        "psll_iga.generations=2",
        "trainer.enable_progress_bar=false",
    )

    def missing(found):
        return (
            paper_stages.training_tasks(found)
            | beyond_stages.front_tasks(found)
            | paper_stages.genetic_tasks(found, {})
        )

    weights, masks = {}, {}
    for threads in (1, 2):
        found = bench(tmp_path / str(threads), *keys, threads=threads)
        found.side_by_side(missing(found))
        assert found.stages.finished == 5 and not missing(found)
        paths = sorted((tmp_path / str(threads)).glob("stages/train_*/checkpoints/best.ckpt"))
        weights[threads] = [torch.load(path, weights_only=True)["state_dict"] for path in paths]
        masks[threads] = [found.stages.finished_arrays(f"{name}_6")["mask"] for name in found.plan.genetic]
        masks[threads].append(load_selector(found.stages.folder("front_-1.0") / "designed.npz").mask)
    torch.testing.assert_close(weights[1], weights[2], rtol=0, atol=0)
    np.testing.assert_array_equal(masks[1], masks[2])
    assert any(not torch.equal(value, weights[2][1][key]) for key, value in weights[2][0].items())


def test_parallel_stages_keep_their_keys_and_pass_errors_on(tmp_path):
    found = bench(tmp_path, threads=2)
    assert found.in_parallel({i: lambda i=i: i * i for i in range(5)}) == {i: i * i for i in range(5)}
    with pytest.raises(ZeroDivisionError):
        found.in_parallel({"bad": lambda: 1 / 0})
