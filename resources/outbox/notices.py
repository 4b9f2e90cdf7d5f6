"""Telling the operator that something went wrong, and a monitor that the daemon is up."""

import os
from collections.abc import Callable

import httpx

WEBHOOK = "WINDBID_WEBHOOK"
HEARTBEAT = "WINDBID_HEARTBEAT"
TIMEOUT_S = 10


def notify(text: str, log: Callable[[str], None]) -> None:
    """Log the text, and post it to the webhook."""
    log(text)
    post(WEBHOOK, text, log)


def post(variable: str, text: str, log: Callable[[str], None]) -> None:
    """Post to the address in an environment variable, if any. It is a secret, and never logged."""
    if not (address := os.environ.get(variable)):
        return
    try:
        # A transport on its own, because a client would log the address.
        with httpx.HTTPTransport() as transport:
            limits = {"timeout": httpx.Timeout(TIMEOUT_S).as_dict()}
            request = httpx.Request(
                "POST", address, json={"text": f"windbid: {text}"}, extensions=limits
            )
            if not (reply := transport.handle_request(request)).is_success:
                log(f"the address in {variable} answered {reply.status_code}")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        log(f"the address in {variable} could not be reached: {type(error).__name__}")
