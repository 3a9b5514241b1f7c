"""Stands in for a fork of the server until that ends. Its arguments are a Python command line."""

import contextlib
import json
import os
import signal
import socket
import sys

executable, *arguments = sys.argv[1:]
if "submitit.local._local" in arguments:  # this controller and its caller must agree on its pid
    os.execv(sys.executable, [sys.executable, *arguments])
listed = map(int, os.listdir("/proc/self/fd"))  # noqa: PTH208
descriptors = [number for number in listed if os.path.lexists(f"/proc/self/fd/{number}")]
request = {
    "arguments": arguments,
    "folder": os.getcwd(),  # noqa: PTH109
    "environment": dict(os.environ),
    "descriptors": descriptors,
}
with socket.socket(socket.AF_UNIX) as server:
    server.connect(f"{executable}.socket")
    socket.send_fds(server, [b"\0"], descriptors)
    server.sendall(json.dumps(request).encode() + b"\n")

    def pass_on(number, _):
        with contextlib.suppress(OSError):  # the fork has just ended
            server.send(bytes([number]))

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, pass_on)
    code = int(server.recv(16))
if code < 0:
    with contextlib.suppress(OSError):  # SIGKILL has no handler
        signal.signal(-code, signal.SIG_DFL)
    signal.raise_signal(-code)
sys.exit(code)
