"""The processes on this machine among which a backfill's days are shared."""

import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from datetime import date
from functools import cache
from importlib import import_module
from itertools import repeat
from multiprocessing import get_context, parent_process

from pipelines.graph.jobs import Runner
from pipelines.process import tune_process
from resources.home import Home
from windbid.errors import WindbidError

SCENARIO_MODULES = "numba", "windbid.strategies.two_stage_model"
"""Only a home that plans on the table `scenarios` loads these, which takes two seconds."""
_INTERRUPTED = threading.Event()


class Workers:
    """Processes that trade a backfill's parts. Each keeps its graph from one part to the next."""

    def __init__(self, home: Home, at_once: int) -> None:
        self._home, self.at_once = home, at_once
        self._pool: ProcessPoolExecutor | None = None

    def start(self, parts: int) -> ProcessPoolExecutor:
        """Have so many parts' workers load their code, which they can do before the input is read."""
        if self._pool is None:
            self._pool = ProcessPoolExecutor(self.at_once, get_context("spawn"), _start_worker)
            # An idle worker would answer Ctrl-C with a traceback.
            with _interrupts(signal.SIG_BLOCK):
                for _ in range(min(self.at_once, parts)):
                    self._pool.submit(_prepare, self._home)
        return self._pool

    def trade(self, parts: list[list[date]], due: Sequence[str] | None) -> Iterator[list[str]]:
        """What failed in each part."""
        try:
            yield from self.start(len(parts)).map(_trade, repeat(self._home), parts, repeat(due))
        except BrokenProcessPool:
            cause = "a worker process was killed; run the command again to resume"
            raise WindbidError(cause) from None

    def close(self) -> None:
        if pool := self._pool:
            self._pool = None
            pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts(how: int) -> Iterator[None]:
    """Within this block, hold Ctrl-C back or let it through. A child process inherits that."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(how, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@cache
def _runner(home: Home) -> Runner:
    return Runner(home)


def _prepare(home: Home) -> None:
    _runner(home).job("trade")
    settings = home.settings()
    for module in SCENARIO_MODULES * any(map(settings.uses_scenarios, settings.portfolios)):
        import_module(module)


def _trade(home: Home, days: list[date], due: Sequence[str] | None) -> list[str]:
    """The pool hands a worker its next part even after Ctrl-C."""
    try:
        with _interrupts(signal.SIG_UNBLOCK):
            return [] if _INTERRUPTED.is_set() else _runner(home).run("trade", days, due)
    except KeyboardInterrupt:
        _INTERRUPTED.set()
        raise


def _start_worker() -> None:
    """It ends with its parent, as the workers of a killed command would otherwise wait for ever."""
    tune_process()

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
