"""The config of `reproduce`, composed as the command does."""

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from faa_lightning._commands.app import config_folder
from faa_lightning._paper.plan import reproduce_plan


def config(*overrides):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return OmegaConf.to_container(compose("reproduce", list(overrides)))


def plan(*overrides):
    return reproduce_plan(config(*overrides))
