"""Where config files come from: our packaged folder, and users' folders through Hydra."""

from pathlib import Path

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from faa_lightning._commands.config_file import TOP_LEVEL, ConfigFile, read_config_file
from faa_lightning._errors import InputError

EXPERIMENTS = "experiment"

# The files that Hydra has loaded in this process, by their names in a config folder: experiment/mine.yaml.
loaded_files: dict[str, ConfigFile] = {}
# Users were told to avoid these names alone, so any other packaged experiment gives way to a file of theirs.
_RESERVED_EXPERIMENTS = ("em_zpa", "ia_zpa", "quick", "swap_scorer", "textbook")
_searched_folders: set[Path] = set()


def config_folder() -> Path:
    """The packaged copy in an installed wheel, or else the checkout's."""
    package = Path(__file__).resolve().parents[1]
    return package / "_conf" if (package / "_conf").is_dir() else package.parent / "conf"


def install_config_source() -> None:
    """Make Hydra read files as `FileConfigSource` does. Launchers carry this choice to their workers."""
    SourcesRegistry.instance().types["file"] = FileConfigSource
    loaded_files.clear()
    _searched_folders.clear()


def package_of(name: str, file: ConfigFile) -> str:
    """The dotted section that a file's keys go to. It is empty for the top level."""
    package = file.package or (TOP_LEVEL if _is_experiment(name) else name.rpartition("/")[0])
    return package.removeprefix(TOP_LEVEL).lstrip(".").replace("/", ".")


# Hydra registers its own source again in each worker, and accepts ours in its place only under this name.
class FileConfigSource(file_config_source.FileConfigSource):
    """Reads any encoding, finds `# @package` on any line, and needs none in an experiment.

    Hydra's own source sees that comment only at the very start of a file. Without it, the keys of an
    experiment go to a section that nothing reads.
    """

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)
        self._folders = _searched_folders  # kept here, so that it travels to a launcher's workers
        self._folders.add(Path(self.path).resolve())

    def is_config(self, config_path: str) -> bool:
        name = self._normalize_file_name(config_path)
        gives_way = (
            _is_experiment(name)
            and Path(name).stem not in _RESERVED_EXPERIMENTS
            and Path(self.path).resolve() == config_folder()
            and any((folder / name).is_file() for folder in self._folders - {config_folder()})
        )
        return not gives_way and super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        name = self._normalize_file_name(config_path)
        if not self.is_config(name):
            return super().load_config(config_path)  # which says so
        file = loaded_files[name] = read_config_file(Path(self.path, name))
        _check_choices(name, file)
        return ConfigResult(
            config=OmegaConf.create(file.content),
            path=self.full_path(),
            provider=self.provider,
            header={"package": file.package or (TOP_LEVEL if _is_experiment(name) else None)},
        )


def _is_experiment(name: str) -> bool:
    return name.startswith(f"{EXPERIMENTS}/")


def _check_choices(name: str, file: ConfigFile) -> None:
    """Refuse the two ways of choosing packaged files that do not do what they seem to."""
    if package_of(name, file):
        return
    content = file.content
    for key, value in content.items():
        if isinstance(value, str) and value.isidentifier() and _is_packaged(f"{key}/{value}"):
            raise InputError(
                f"{file.path}, line {file.lines[key]}: `{key}: {value}` chooses nothing inside a file. "
                f"Write `defaults: [override /{key}: {value}]`."
            )
    defaults = content.get("defaults", [])
    if not isinstance(defaults, list):
        raise InputError(
            f"{file.path}, line {file.lines['defaults']}: defaults must be a list. Start each entry with -."
        )
    names = [entry for entry in defaults if isinstance(entry, str)]
    if "_self_" in names and not file.path.is_relative_to(config_folder()):
        for later in names[names.index("_self_") + 1 :]:
            if ("/" not in name or later.startswith("/")) and _is_packaged(later.lstrip("/")):
                raise InputError(
                    f"{file.path}, line {file.lines['defaults']}: the defaults of {later} would replace "
                    "this file's values. Put _self_ last in the list."
                )


def _is_packaged(name: str) -> bool:
    return (config_folder() / f"{name}.yaml").is_file()
