"""Spares Hydra repeated work in the tests' own process. Commands in other processes get Hydra as it is."""

import copy
import functools
import types

import omegaconf.base
import omegaconf.omegaconf
import yaml
from hydra._internal.hydra import Hydra
from omegaconf._utils import get_yaml_loader


@functools.cache
def parsed_yaml(text):
    return yaml.load(text, get_yaml_loader())


def load_yaml(source, Loader):
    return copy.deepcopy(parsed_yaml(source if isinstance(source, str) else source.read()))


def install():
    # Hydra composes the whole config once only to read hydra.mode, which no test sets.
    Hydra.get_mode = lambda *_, **__: None
    omegaconf.base.parse = functools.cache(omegaconf.base.parse)
    omegaconf.omegaconf.yaml = types.SimpleNamespace(**vars(yaml) | {"load": load_yaml})
