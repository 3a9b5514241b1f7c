"""Imports the package and its libraries once, and forks for each client until its own input closes."""

import atexit
import contextlib
import fcntl
import gc
import importlib
import json
import multiprocessing
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import threading
import traceback
import types
from pathlib import Path

ROOT = str(Path(__file__).resolve().parents[2])
# Python and the libraries read these when they start, which is too early for a fork.
READ_AT_START = ("PYTHON", "NUMBA_CACHE", "NUMBA_DISABLE", "LC_", "LANG", "MPL")
LIBRARIES = (
    "torch._dynamo",
    "torch.utils.tensorboard",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
)


def preload():
    sys.path[0] = ROOT
    import faa_lightning

    ours = [module.name for module in pkgutil.walk_packages(faa_lightning.__path__, "faa_lightning.")]
    for name in (*LIBRARIES, *(name for name in ours if "._" in name)):
        importlib.import_module(name)
    sys.modules["faa_lightning._reporting.style"]._SETTINGS["pdf.fonttype"] = 3  # see `quick_fonts`
    sys.modules["numba"].njit(lambda: 0)()  # Numba sets itself up on first use


def serve(listener):
    """Returns only in a fork, with the request that it is to run."""
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        client = listener.accept()[0]
        if os.fork() == 0:
            listener.close()
            return supervise(client)
        client.close()
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:  # so that their processor time counts as the suite's
            pass
    os._exit(0)


def supervise(client):
    """Forks again, to pass the client's signals to that fork, and its exit code back."""
    received = socket.recv_fds(client, 1, 250)[1]
    stream = client.makefile("rb")
    request = json.loads(stream.readline())
    if (pid := os.fork()) == 0:
        stream.close()
        client.close()
        renumber(received, request["descriptors"])
        return request
    for descriptor in (0, 1, 2, *received):
        os.close(descriptor)

    def pass_signals():
        with contextlib.suppress(OSError):
            while number := stream.read(1):
                os.kill(pid, number[0])
            os.kill(pid, signal.SIGKILL)  # the client was killed

    threading.Thread(target=pass_signals, daemon=True).start()
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with contextlib.suppress(OSError):
        client.sendall(str(code).encode())
    os._exit(0)


def renumber(descriptors, numbers):
    aside = [fcntl.fcntl(descriptor, fcntl.F_DUPFD, max(numbers) + 1) for descriptor in descriptors]
    for descriptor in descriptors:
        os.close(descriptor)
    for descriptor, number in zip(aside, numbers, strict=True):
        os.dup2(descriptor, number)
        os.close(descriptor)


def start_up_settings(environment):
    return {
        key: value
        for key, value in environment.items()
        if key.startswith(READ_AT_START) and key != "PYTHONPATH"
    }


def become(request, executable):
    """Do what Python does with the request's command line."""
    arguments, environment = request["arguments"], request["environment"]
    os.chdir(request["folder"])
    given = [os.path.abspath(part) for part in environment.get("PYTHONPATH", "").split(os.pathsep) if part]  # noqa: PTH100
    while arguments[0] in ("-B", "-u"):  # multiprocessing and submitit add these
        arguments = arguments[1:]
    first, *rest = arguments
    has_flag = first.startswith("-") and first not in ("-m", "-c", "-")
    if has_flag or start_up_settings(environment) != start_up_settings(os.environ):
        os.execve(sys.executable, [sys.executable, *request["arguments"]], environment)
    os.environ.clear()
    os.environ.update(environment)
    if "WARM_NO_REPORTS" in environment:
        sys.modules["faa_lightning"].Results.write_report = lambda *_: None
    sys.executable = executable
    multiprocessing.set_executable(executable)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.modules["numpy"].random.seed()  # new processes do not share random numbers
    sys.modules["torch"].default_generator.seed()

    sys.modules["__main__"] = main = types.ModuleType("__main__")
    if first == "-m":
        sys.path[:0], sys.argv = [request["folder"], *given], ["-m", *rest[1:]]
        runpy._run_module_as_main(rest[0])
        return
    if first == "-c":
        folder, name, source = "", "<string>", rest.pop(0)
    elif first == "-":
        folder, name, source = "", "<stdin>", sys.stdin.read()
    else:
        script = Path(first).resolve()
        folder, name, source = str(script.parent), str(script), script.read_bytes()
        main.__file__ = name
    sys.path[:0], sys.argv = [folder, *given], [first, *rest]
    exec(compile(source, name, "exec"), vars(main))


def exit_after(work):
    """End as Python does, but without the second that it takes to unload the libraries."""
    code = 0
    try:
        work()
    except SystemExit as stop:
        code = stop.code or 0
    except BaseException:
        code = traceback.format_exc().rstrip()
    if not isinstance(code, int):
        print(code, file=sys.stderr)
        code = 1
    threading._shutdown()
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        if not stream.closed:
            stream.flush()
    os._exit(code)


if __name__ == "__main__":
    gc.disable()
    preload()
    gc.freeze()  # a collection in a fork would copy every page
    gc.enable()
    gc.set_threshold(50_000)
    request = serve(socket.socket(fileno=int(sys.argv[1])))
    exit_after(lambda: become(request, sys.argv[2]))
