import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
import pytest
from playwright.sync_api import sync_playwright

# No name resolves, so that neither the browser nor a page can reach beyond loopback.
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium_page(width=1600, height=1000):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=browser, args=OFFLINE)
        yield opened.new_page(viewport={"width": width, "height": height})
        opened.close()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if found := condition():
                return found
        time.sleep(0.5)
    raise AssertionError("it did not happen in time")


def deaf():
    """For `preexec_fn`: the worst that a script can pass on to a job in the background."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [number])


def stop(process, number):
    """Signal only the command itself. It must end well, and leave none of its descendants."""
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    assert process.wait(90) == 0
    eventually(lambda: not any(map(lives, family)), 10)


def lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def served(home, windbid=(sys.executable, "-m", "pipelines"), stop_with=None):
    """`windbid ui` for a home, and its address. Without a signal to stop it with, it is killed."""
    port = free_port()
    command = [*windbid, "ui", "--home", str(home.path), "--port", str(port)]
    with (home.path / "ui.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, preexec_fn=deaf)
    try:
        url = f"http://127.0.0.1:{port}"
        eventually(lambda: process.poll() or httpx.get(f"{url}/server_info").is_success)
        assert not process.poll(), (home.path / "ui.log").read_text()
        yield url
        if stop_with:
            stop(process, stop_with)
    finally:
        process.kill()
        process.wait()
