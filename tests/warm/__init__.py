"""A `python` that starts at once, for tests that run a command or a script in a process of its own.

Importing torch and Lightning takes longer than the work of most such tests. So one server imports them, and
this `python` asks it for a fork with the caller's arguments, folder, environment and open files. Signals and
the exit code pass through. The processes that the fork starts are warm too.

A test of what gets imported, or of an installation, needs `sys.executable` instead.
"""

import atexit
import functools
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
# Taken before any test changes it.
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
# In the environment of a command whose report no test looks at.
NO_REPORTS = {"WARM_NO_REPORTS": "1"}
_SHARED = "WARM_PYTHON"


def share():
    """Start the server now, for this process and for all that it starts."""
    os.environ[_SHARED] = python()


@functools.cache
def python():
    """The path of the executable. Its folder holds no other, so it may be put on the PATH."""
    if sys.platform != "linux":  # elsewhere, system libraries do not survive a fork
        return sys.executable
    if _SHARED in os.environ:
        return os.environ[_SHARED]
    folder = tempfile.TemporaryDirectory(prefix="warm")
    executable = Path(folder.name, "python")
    executable.write_text(f'#!/bin/sh\nexec "{sys.executable}" -IS "{HERE / "client.py"}" "$0" "$@"\n')
    executable.chmod(0o700)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{executable}.socket")
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, HERE / "server.py", str(listener.fileno()), executable],
            env=ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[listener.fileno()],
        )

    @atexit.register
    def stop():
        print(server.communicate()[0].decode(), end="", file=sys.stderr)
        folder.cleanup()

    return str(executable)
