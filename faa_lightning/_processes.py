"""Tasks side by side in new Python processes, which end when this one does.

`multiprocessing` cannot start a process inside a worker of the joblib launcher, and its pools cannot stop a
task that is running. Only our own objects are pickled here, and only through pipes.
"""

import contextlib
import io
import itertools
import logging
import logging.handlers
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import IO, Any

from faa_lightning._errors import InputError

_WORKER = f"from {__name__} import _work; _work()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

logger = logging.getLogger(__name__)


def run_side_by_side(tasks: Mapping[str, Callable[[], Any]], most: int) -> None:
    """Run `tasks` in their order on up to `most` processes, each of which has one thread for linear algebra.

    Their log and their times come back under their names, and their results do not. The first error or
    interruption stops them all. They run in turn in this process if there is nothing to gain, or if one
    holds something that cannot be sent to another, such as a lambda.
    """
    most, finished = min(most, len(tasks)), itertools.count(1)

    def timed(name: str, run: Callable[[], Any]) -> None:
        start = time.monotonic()
        run()
        logger.info("%s took %.0f s (%d of %d)", name, time.monotonic() - start, next(finished), len(tasks))

    if most < 2 or not all(map(_can_be_sent, tasks.values())):
        for name, task in tasks.items():
            timed(name, task)
        return
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
    # A worker takes one task after another, since its imports cost seconds.
    idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def run(name: str) -> None:
        worker = idle.get()
        try:
            timed(name, lambda: _supervise(name, tasks[name], worker))
        finally:
            idle.put(worker)

    pool, workers, pipe = ThreadPoolExecutor(most), [], subprocess.PIPE
    try:
        for _ in range(most):
            workers.append(
                subprocess.Popen([sys.executable, "-c", _WORKER], stdin=pipe, stdout=pipe, env=environment)
            )
            idle.put(workers[-1])
        for future in as_completed([pool.submit(run, name) for name in tasks]):
            future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.kill()
        pool.shutdown()
        for worker in workers:
            with contextlib.suppress(BrokenPipeError), worker:  # which closes its pipes
                worker.wait()


def _can_be_sent(task: Callable[[], Any]) -> bool:
    try:
        pickle.dumps(task, protocol=5, buffer_callback=lambda _: None)  # which leaves arrays uncopied
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _supervise(name: str, task: Callable[[], Any], worker: "subprocess.Popen[bytes]") -> None:
    """Send the task, and pass on the worker's log until it reports its end: None, or an error."""
    assert worker.stdin and worker.stdout
    try:
        pickle.dump(pickle.dumps(task), worker.stdin)  # as bytes, so that its imports run on the main thread
        worker.stdin.flush()
        while isinstance(message := pickle.load(worker.stdout), logging.LogRecord):
            logging.getLogger(message.name).log(message.levelno, "%s: %s", name, message.getMessage())
    except (BrokenPipeError, EOFError):
        raise RuntimeError(
            f"{name}: its process was stopped with code {worker.wait()}. If memory ran out, lower threads."
        ) from None
    if message is not None:
        raise message


class _Reporter(logging.handlers.QueueHandler):
    """Sends a worker's log, and each task's outcome, to the process that started it."""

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

    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(orders, inbox), daemon=True).start()
    while True:
        outcome = _outcome(inbox.get())
        sys.stdout.flush()
        reporter.enqueue(outcome)


def _receive(orders: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass on each task, and end the process when the pipe closes, even if the parent was killed."""
    try:
        while True:
            inbox.put(pickle.load(orders))
    finally:
        os._exit(1)


def _outcome(task: bytes) -> Exception | None:
    try:
        pickle.loads(task)()
    except InputError as error:
        return InputError(str(error))
    except Exception:
        return RuntimeError(f"A task failed in its own process.\n\n{traceback.format_exc()}")
    return None
