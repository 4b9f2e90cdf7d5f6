"""Running a program so that it stops with this process, and takes all that it started with it."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pipelines.output import say

STOPS = signal.SIGINT, signal.SIGTERM
GRACE_S = 30.0
POLL_S = 0.1
GUARD = 'read _; kill -s KILL -- "-$0" 2>/dev/null'
"""Kills a process group when its input closes, which is at the latest when this process dies."""


def heed_signals() -> None:
    """A shell starts a background job with SIGINT ignored, and every child inherits that."""
    for number in STOPS:
        signal.signal(number, signal.default_int_handler)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS)


def supervise(command: Sequence[str], folder: Path, environment: Mapping[str, str]) -> int:
    """Wait for a signal to stop, or for the program's own end. Gives the status to exit with."""
    if sys.platform == "win32":  # where Ctrl-C reaches every process of the console
        return subprocess.call(command, cwd=folder, env=environment)
    requests: list[int] = []
    outlives_terminal = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # as under nohup
    for number in STOPS if outlives_terminal else (*STOPS, signal.SIGHUP):
        signal.signal(number, lambda received, _: requests.append(received))
    program = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, cwd=folder, env=environment, start_new_session=True
    )
    guard = ["/bin/sh", "-c", GUARD, str(program.pid)]
    with subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True):
        while not requests and program.poll() is None:
            time.sleep(POLL_S)
        status = 0 if requests else program.returncode
        _stop(program, requests)
    program.wait()
    return status if status >= 0 else 128 - status


def _stop(program: subprocess.Popen[bytes], requests: list[int]) -> None:
    """Ask the program's whole group to stop, and give it time. A second Ctrl-C cuts that short."""
    deadline = time.monotonic() + GRACE_S
    with suppress(ProcessLookupError):  # none of them is left
        os.killpg(program.pid, signal.SIGTERM)
        while time.monotonic() < deadline and requests.count(signal.SIGINT) < 2:
            time.sleep(POLL_S)
            if program.poll() is not None:
                with suppress(ChildProcessError):  # orphans come to a container's first process
                    os.waitpid(-program.pid, os.WNOHANG)
            os.killpg(program.pid, 0)
        say("Killing the processes that have not stopped.")
