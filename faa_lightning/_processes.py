"""Tasks side by side in new Python processes, which end when this one does.

`multiprocessing` cannot start a process inside a worker of the joblib launcher, and its pools cannot stop a
task that is running. Only our own objects are pickled here, and only through pipes.
"""

import contextlib
import io
import logging
import logging.handlers
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import IO, Any

from faa_lightning._errors import InputError

_WORKER = f"from {__name__} import _work; _work()"

logger = logging.getLogger(__name__)


def run_side_by_side(tasks: Mapping[str, Callable[[], Any]], most: int) -> None:
    """Run `tasks`, up to `most` at a time. Their log comes back under their names, and their results do not.

    The first error or interruption stops them all. They run in turn in this process if there is nothing
    to gain, or if one holds something that cannot be sent to another, such as a lambda.
    """
    if min(most, len(tasks)) < 2 or not all(map(_can_be_sent, tasks.values())):
        for name, task in tasks.items():
            logger.info("%s", name)
            task()
        return
    started: list[subprocess.Popen[bytes]] = []
    stopped, lock = threading.Event(), threading.Lock()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}

    def run(name: str) -> None:
        with lock:
            if stopped.is_set():
                return
            pipe = subprocess.PIPE
            worker = subprocess.Popen(
                [sys.executable, "-c", _WORKER], stdin=pipe, stdout=pipe, env=environment
            )
            started.append(worker)
        logger.info("%s", name)
        with contextlib.suppress(BrokenPipeError), worker:
            _supervise(name, tasks[name], worker)
            return
        raise RuntimeError(f"{name}: its process ended before it could start.")

    with ThreadPoolExecutor(most) as pool:
        try:
            for future in as_completed([pool.submit(run, name) for name in tasks]):
                future.result()
        finally:
            with lock:
                stopped.set()
                for worker in started:
                    worker.kill()


def _can_be_sent(task: Callable[[], Any]) -> bool:
    try:
        pickle.dumps(task, protocol=5, buffer_callback=lambda _: None)  # which leaves arrays uncopied
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _supervise(name: str, task: Callable[[], Any], worker: "subprocess.Popen[bytes]") -> None:
    """Send the task, and pass on the worker's log until it reports its end: None, or an error."""
    assert worker.stdin and worker.stdout
    pickle.dump(task, worker.stdin)
    worker.stdin.flush()
    try:
        while isinstance(message := pickle.load(worker.stdout), logging.LogRecord):
            logging.getLogger(message.name).log(message.levelno, "%s: %s", name, message.getMessage())
    except EOFError:
        raise RuntimeError(
            f"{name}: its process was stopped with code {worker.wait()}. If memory ran out, lower threads."
        ) from None
    worker.wait()
    if message is not None:
        raise message


class _Reporter(logging.handlers.QueueHandler):
    """Sends a worker's log, and at last its outcome, to the process that started it."""

    def __init__(self, stream: IO[bytes]) -> None:
        logging.Handler.__init__(self)
        self._stream = stream

    def enqueue(self, record: Any) -> None:
        self._stream.write(pickle.dumps(record))
        self._stream.flush()


def _work() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which ends this process
    # The pipes move away from the standard streams, where a task's own prints would spoil them.
    orders, reporter = os.fdopen(os.dup(0), "rb"), _Reporter(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger().addHandler(reporter)
    logging.getLogger("faa_lightning").setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: logger.warning("%s", message)

    def end_with_parent() -> None:
        os.read(orders.fileno(), 1)  # returns when the pipe closes, even if the parent was killed
        os._exit(1)

    outcome: Exception | None = None
    try:
        task = pickle.load(orders)
        threading.Thread(target=end_with_parent, daemon=True).start()
        task()
    except InputError as error:
        outcome = InputError(str(error))
    except Exception:
        outcome = RuntimeError(f"A task failed in its own process.\n\n{traceback.format_exc()}")
    reporter.enqueue(outcome)
    sys.stdout.flush()
    os._exit(0)  # a thread that the task left behind must not keep the parent waiting
