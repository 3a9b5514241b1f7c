"""The package as users get it: its public names, its defaults, and its installs."""

import collections
import graphlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from numba.core.caching import UserProvidedCacheLocator
from omegaconf import OmegaConf

import faa_lightning
from faa_lightning._commands.app import config_folder
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings, SearchSettings
from faa_lightning._settings import RunSettings, section
from faa_lightning.channels._settings import FileSource, SionnaSource, SyntheticSource
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._settings import Array, Backend
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = ["design", "evaluate", "reproduce", "summarize", "train"]
PUBLIC_PACKAGES = ["channels", "evaluation", "physics", "plots", "selectors", "training"]
PACKAGE = Path(faa_lightning.__file__).parent


def python(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_only_the_commands_and_six_packages_are_public():
    found = [path.stem for path in PACKAGE.iterdir() if path.name[0] not in "_." and path.name != "py.typed"]
    assert sorted(found) == sorted([*COMMANDS, *PUBLIC_PACKAGES])
    assert all(getattr(faa_lightning, name) for name in faa_lightning.__all__)


@pytest.mark.parametrize("name", PUBLIC_PACKAGES)
def test_a_public_package_offers_its_documented_names_and_no_module(name):
    package = getattr(faa_lightning, name)
    assert all(getattr(package, entry).__doc__ for entry in package.__all__)
    assert all(path.name[0] == "_" for path in (PACKAGE / name).iterdir())


def test_no_packages_import_each_other():
    imports = collections.defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        imports[own] |= set(re.findall(r"from faa_lightning\.(\w+)", path.read_text())) - {own}
    assert "physics" in imports["evaluation"]
    graphlib.TopologicalSorter(imports).prepare()  # raises on a circle, and names it


@pytest.mark.parametrize(
    ("kind", "overrides", "given"),
    [
        *((kind, [], {}) for kind in (Array, Backend, Goal, RunSettings, SyntheticSource)),
        *((kind, [], {}) for kind in (DesignedSettings, AdaptiveSettings, SearchSettings)),
        *((kind, [], {}) for kind in (CompactSettings, IterativeSettings)),
        (SionnaSource, ["data=sionna_umi"], {}),
        (FileSource, ["data=file", "data.path=h.npy"], {"path": "h.npy"}),
    ],
)
def test_config_and_python_have_the_same_keys_and_defaults(kind, overrides, given):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = OmegaConf.to_container(compose("reproduce", overrides), resolve=True)
    assert section(kind, config) == kind(**given)
    assert set(kind.model_fields) <= set(config[kind._section] if kind._section else config)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_loads_nothing_heavy(command, tmp_path):
    done = python("-X", "importtime", "-m", f"faa_lightning.{command}", "--help", cwd=tmp_path)
    loaded = {line.rsplit("|", 1)[-1].strip() for line in done.stderr.splitlines()}
    assert "hydra" in loaded and not loaded & {"torch", "numba", "matplotlib", "lightning"}
    assert "Keys and their values" in done.stdout and not list(tmp_path.iterdir())


def install(source, target):
    python(
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
        "--target",
        target,
        source,
    )
    where = python(
        "-c", "import faa_lightning; print(faa_lightning.__file__)", cwd=target, PYTHONPATH=str(target)
    )
    assert Path(where.stdout.strip()).is_relative_to(target)


def lend_kernels(site):
    """Give an installation the checkout's compiled kernels, which it takes if its sources are the same."""
    for module in PACKAGE.rglob("__init__.py"):
        own, cache = site / module.parent.relative_to(PACKAGE.parent), os.environ.get("NUMBA_CACHE_DIR")
        compiled = module.parent / "__pycache__"
        if cache:
            compiled = Path(cache, UserProvidedCacheLocator.get_suitable_cache_subpath(str(module)))
        (own / "__pycache__").mkdir(exist_ok=True)
        for path in compiled.glob("*.nb[ic]"):
            shutil.copy(path, own / "__pycache__")


def test_training_runs_from_a_wheel_outside_the_checkout(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    install(next(tmp_path.glob("*.whl")), tmp_path / "site")
    lend_kernels(tmp_path / "site")
    keys = ["+experiment=ia_zpa", "trainer.max_epochs=1", "data.split=[4,2,3]", "threads=1"]
    python(
        "-m",
        "faa_lightning.train",
        *keys,
        cwd=tmp_path,
        PYTHONPATH=str(tmp_path / "site"),
        NUMBA_CACHE_DIR="",
    )
    (summary,) = tmp_path.glob("outputs/train/*/summary.json")
    assert json.loads(summary.read_text())["channels"] == 3
    assert summary.with_name("report.html").is_file()


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout")
def test_a_git_url_installs_the_configs(tmp_path):
    install(f"git+{ROOT.as_uri()}", tmp_path)
    done = python(
        "-m", "faa_lightning.train", "+experiment=ia_zpa", "--cfg=job", cwd=tmp_path, PYTHONPATH=str(tmp_path)
    )
    assert "lambda_sl: 1.2" in done.stdout
