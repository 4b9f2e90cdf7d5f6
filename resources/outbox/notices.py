"""Telling the operator that something went wrong, and a monitor that the daemon is up."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from resources.home import Home
from windbid.problems import storable

WEBHOOK = "WINDBID_WEBHOOK"
HEARTBEAT = "WINDBID_HEARTBEAT"
TIMEOUT_S = 10
REMEMBERED_S = 30 * 24 * 3600


@contextmanager
def muted() -> Iterator[None]:
    """Within this block nothing is posted, by this process or by any that it starts."""
    hidden = {name: os.environ.pop(name) for name in (WEBHOOK, HEARTBEAT) if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)


def notify(text: str, log: Callable[[str], None]) -> bool:
    """Log the text, and post it to the webhook. Returns whether that took it, if there is one."""
    text = storable(text)
    log(text)
    return post(WEBHOOK, text, log)


def announce(home: Home, text: str, log: Callable[[str], None], keys: Iterable[str] = ()) -> bool:
    """Notify, unless all that the text is about has been announced. By default its key is itself.

    Returns whether it has now been. One that the webhook did not take counts as new the next time.
    """
    news = [key for key in keys or [text] if not is_announced(home, key)]
    if news and not notify(text, log):
        return False
    with suppress(OSError):  # on a full disk it is better said twice than never
        for key in news:
            _mark(home, key).parent.mkdir(parents=True, exist_ok=True)
            _mark(home, key).touch()
        for mark in _mark(home, "").parent.iterdir() if news else ():
            if mark.stat().st_mtime < time.time() - REMEMBERED_S:
                mark.unlink()
    return True


def is_announced(home: Home, key: str) -> bool:
    return _mark(home, key).exists()


def _mark(home: Home, key: str) -> Path:
    return home.dagster / "notices" / hashlib.sha256(ascii(key).encode()).hexdigest()[:24]


def post(variable: str, text: str, log: Callable[[str], None]) -> bool:
    """Post to the address in an environment variable, if any. It is a secret, and never logged."""
    if not (address := os.environ.get(variable)):
        return True
    import httpx  # which most runs never need

    try:
        # A transport on its own, because a client would log the address.
        with httpx.HTTPTransport() as transport:
            limits = {"timeout": httpx.Timeout(TIMEOUT_S).as_dict()}
            request = httpx.Request(
                "POST", address, json={"text": f"windbid: {text}"}, extensions=limits
            )
            if not (reply := transport.handle_request(request)).is_success:
                log(f"the address in {variable} answered {reply.status_code}")
            return reply.is_success
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        log(f"the address in {variable} could not be reached: {type(error).__name__}")
        return False
