"""What every reader of a user's file does first, and what it says when the file is broken."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from faa_lightning._errors import InputError


def existing_file(text: str, setting: str) -> Path:
    """The readable, non-empty file that the key `setting` names."""
    path = Path(text).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{setting}={text} is a folder. Give one file.")
        with path.open("rb") as stream:
            if not stream.read(1):
                raise InputError(f"{path} is empty. Copy or save it again.")
    except FileNotFoundError:
        raise InputError(
            f"{setting}={text} does not exist (looked for {path.absolute()}). Check the path."
        ) from None
    except OSError as error:
        raise InputError(f"{setting}={text} cannot be opened ({error.strerror}). Check the path.") from error
    return path


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Parsers raise nearly every kind of exception on broken input. Make each of them an `InputError`."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except MemoryError as error:
        raise InputError(f"{path} does not fit in this machine's memory. Save a part of it.") from error
    except Exception as error:
        reason = str(error).partition("\n")[0][:160] or type(error).__name__
        raise InputError(f"{path} is truncated or damaged ({reason}). Copy or save it again.") from error
