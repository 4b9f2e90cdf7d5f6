import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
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


@contextmanager
def served(home, windbid=(sys.executable, "-m", "pipelines")):
    """`windbid ui` for a home, and its address."""
    port = free_port()
    command = [*windbid, "ui", "--home", str(home.path), "--port", str(port)]
    with (home.path / "ui.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        url = f"http://127.0.0.1:{port}"
        eventually(lambda: process.poll() or httpx.get(f"{url}/server_info").is_success)
        assert not process.poll(), (home.path / "ui.log").read_text()
        yield url
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
