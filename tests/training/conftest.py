"""A tiny training job, run in this process unless a test needs another."""

import copy
import functools
import os
import subprocess
from collections import defaultdict
from pathlib import Path
from unittest import mock

import pytest
import torch
import warm
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

from faa_lightning import Results
from faa_lightning._commands.app import config_folder
from faa_lightning._commands.job import Job
from faa_lightning._commands.train import train
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._settings import common_settings
from faa_lightning.physics._system import System
from faa_lightning.training import IaZpaModule
from faa_lightning.training._fit import fit
from faa_lightning.training._settings import train_settings

# 17 channels in batches of 8 end in a batch of one, and 5 and 7 do not divide between two processes.
TINY = (
    "array.shape=[8,4]",
    "array.aperture=[2.5,1.5]",
    "array.active=8",
    "array.zones=[4,2]",
    "data.users=3",
    "data.split=[17,5,7]",
    "model.width=8",
    "optimizer.batch_size=8",
    "optimizer.lr=0.02",
    "optimizer.restart_steps=5",
    "trainer.max_epochs=3",
    "trainer.enable_progress_bar=false",
    "psll_target_db=-1",
)


@functools.cache
def composed(command, *arguments):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return OmegaConf.to_container(compose(command, list(arguments)), resolve=True)


@functools.lru_cache(8)
def logged(path, _size, _time):
    """TensorBoard's reader is slow, so a file is read again only after a change."""
    return list(LegacyEventFileLoader(str(path)).Load())


class Tiny:
    """Each method takes overrides on top of TINY. With `bare`, they are the whole command line.

    No report is drawn, which would take longer than the training.
    """

    def arguments(self, *overrides, bare=False):
        keys = {override.split("=")[0] for override in overrides}
        keys |= {"data.users"} if "data=file" in overrides else set()
        return [*(() if bare else (o for o in TINY if o.split("=")[0] not in keys)), *overrides]

    def config(self, *overrides, bare=False, command="train"):
        return copy.deepcopy(composed(command, *self.arguments(*overrides, bare=bare)))

    def parts(self, *overrides):
        config = self.config(*overrides)
        common = common_settings(config)
        system = System(common.array, common.backend)
        return train_settings(config), system, Splits(common.source, common.array)

    def fit(self, folder, *overrides, **options):
        settings, system, splits = self.parts(*overrides)
        return fit(IaZpaModule(system, **settings.as_config()), splits, folder, **options)

    def train(self, folder, *overrides, bare=False, multirun=False):
        arguments = tuple(self.arguments(*overrides, bare=bare))
        with mock.patch.object(Results, "write_report"):
            return train(Job(self.config(*arguments, bare=True), folder, arguments, multirun))

    def start(self, cwd, *overrides, bare=False, flags=()):
        command = [
            warm.python(),
            "-m",
            "faa_lightning.train",
            *flags,
            *self.arguments(*overrides, bare=bare),
        ]
        env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).resolve().parents[1:3]))}
        return subprocess.Popen(command, cwd=cwd, env=env | warm.NO_REPORTS, text=True, stdout=-1, stderr=-1)

    def run(self, cwd, *overrides, **options):
        process = self.start(cwd, *overrides, **options)
        out, err = process.communicate()
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    @staticmethod
    def checkpoint(folder, name="last"):
        return torch.load(folder / "checkpoints" / f"{name}.ckpt", weights_only=True)

    def weights(self, folder, name="last"):
        return torch.cat([part.flatten() for part in self.checkpoint(folder, name)["state_dict"].values()])

    @staticmethod
    def events(folder):
        """Each TensorBoard tag's (step, value) pairs, in the order written."""
        found = defaultdict(list)
        for path in sorted((folder / "tensorboard").glob("events.*"), key=lambda p: p.stat().st_mtime_ns):
            for event in logged(path, path.stat().st_size, path.stat().st_mtime_ns):
                for value in event.summary.value:
                    found[value.tag].append((event.step, value))
        return dict(found)

    def curve(self, folder, tag):
        return {step: value.simple_value for step, value in self.events(folder)[tag]}


@pytest.fixture(scope="session")
def tiny():
    return Tiny()


@pytest.fixture(scope="session")
def finished(tiny, tmp_path_factory):
    """The folder of an unbroken tiny run. Tests only read it."""
    folder = tmp_path_factory.mktemp("finished")
    tiny.train(folder)
    return folder
