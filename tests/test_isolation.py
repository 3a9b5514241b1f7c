"""What one test does to the process never reaches the next."""

import importlib
import logging
import os
import signal
import sys
from pathlib import Path

import matplotlib
import numpy as np
import torch
from isolation import isolated
from threadpoolctl import threadpool_info, threadpool_limits


def test_two_folders_may_hold_a_module_of_one_name(tmp_path):
    for value in (1, 2):
        package = tmp_path / str(value) / "my_package"
        package.mkdir(parents=True)
        (package / "inner.py").write_text(f"value = {value}")
        (package.parent / "my_channels.py").write_text(f"value = {value}")
        with isolated():
            sys.path.insert(0, str(package.parent))
            assert importlib.import_module("my_channels").value == value
            assert importlib.import_module("my_package.inner").value == value


def test_a_library_stays_loaded():
    sys.modules.pop("colorsys", None)
    with isolated():
        importlib.import_module("colorsys")
    assert "colorsys" in sys.modules


def state():
    ours = logging.getLogger("faa_lightning")
    return (
        (Path.cwd(), sys.path[:], dict(os.environ), signal.getsignal(signal.SIGTERM)),
        (ours.level, ours.propagate, logging.root.handlers[:], matplotlib.rcParams["font.size"]),
        (torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled(), np.geterr()),
        [pool["num_threads"] for pool in threadpool_info()],
    )


def test_every_change_to_the_process_is_undone(tmp_path):
    before = state()
    with isolated():
        first = torch.rand(1)
        os.chdir(tmp_path)
        sys.path.append(str(tmp_path))
        os.environ["SLURM_PROCID"] = "1"
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        logging.getLogger("faa_lightning").setLevel(logging.ERROR)
        logging.getLogger("faa_lightning").propagate = False
        logging.root.addHandler(logging.NullHandler())
        matplotlib.rcParams["font.size"] = 33
        threadpool_limits(2)
        torch.set_num_threads(3)
        torch.set_default_dtype(torch.float64)
        torch.set_grad_enabled(False)
        np.seterr(all="raise")
    assert state() == before
    with isolated():
        assert torch.rand(1) == first
