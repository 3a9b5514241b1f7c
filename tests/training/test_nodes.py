"""Two nodes on this machine's loopback, each with the environment that torchrun gives it."""

import socket

import pytest
import torch

from faa_lightning import InputError

NODES = "trainer.strategy=ddp", "+trainer.num_nodes=2"


@pytest.fixture
def on_two_nodes(tiny, tmp_path, monkeypatch):
    def run(*keys):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        shared = {"WORLD_SIZE": 2, "LOCAL_WORLD_SIZE": 1, "LOCAL_RANK": 0, "TORCHELASTIC_RUN_ID": "none"}
        shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
        nodes = []
        for rank in (0, 1):
            with monkeypatch.context() as node:
                for name, value in (shared | {"RANK": rank, "GROUP_RANK": rank}).items():
                    node.setenv(name, str(value))
                nodes.append(tiny.start(tmp_path, *NODES, *(key.format(rank=rank) for key in keys)))
        try:
            return [(node.communicate(timeout=200)[1], node.returncode) for node in nodes]
        finally:
            for node in nodes:
                node.kill()

    return run


def test_two_nodes_train_and_resume_as_one_process_does(tiny, tmp_path, on_two_nodes):
    precise = "trainer.precision=64-true"
    tiny.train(tmp_path / "one", precise)
    first = on_two_nodes(precise, "trainer.max_epochs=2", "hydra.run.dir=first{rank}")
    later = on_two_nodes(precise, "resume=first0", "hydra.run.dir=later{rank}")
    assert [code for _, code in first + later] == [0] * 4, first + later
    torch.testing.assert_close(
        tiny.weights(tmp_path / "later0"), tiny.weights(tmp_path / "one"), rtol=0, atol=1e-7
    )

    # Without a shared file system, a node has its own copy of the folder, in which no checkpoint arrives.
    (tmp_path / "first1" / "config.yaml").write_bytes((tmp_path / "first0" / "config.yaml").read_bytes())
    for said, code in on_two_nodes(precise, "resume=first{rank}"):
        assert code == 1 and "file system that all nodes share" in said


@pytest.mark.parametrize("keys", [(), NODES[:1], (*NODES, "trainer.devices=2")])
def test_keys_that_do_not_match_torchrun_are_refused(tiny, tmp_path, monkeypatch, keys):
    for name, value in {"TORCHELASTIC_RUN_ID": "none", "WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "1"}.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=r"strategy=ddp trainer.devices=1 \+trainer.num_nodes=2"):
        tiny.train(tmp_path, *keys)
