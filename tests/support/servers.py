"""PostgreSQL and Redis, each with a password, and a webhook. By default on loopback."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import pytest

from tests.support.browser import eventually, free_port


def program(name):
    """Debian keeps PostgreSQL's server programs off the PATH."""
    found = shutil.which(name) or max(
        Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None
    )
    return str(found) if found else pytest.skip(f"{name} is not installed")


@contextmanager
def running(command, log, **options):
    with log.open("a") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)  # on which PostgreSQL does not wait for its clients
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextmanager
def postgres(password, log, host="127.0.0.1"):
    """Gives the server's address."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(password)
        as_user = {"cwd": folder}
        if os.geteuid() == 0:  # which the server refuses to run as
            shutil.chown(folder, "postgres")
            as_user["user"] = "postgres"
        create = "-D data -U windbid -A scram-sha-256 --pwfile password --no-sync -E UTF8"
        subprocess.run(
            [program("initdb"), *create.split()], check=True, capture_output=True, **as_user
        )
        Path(folder, "data", "pg_hba.conf").write_text("host all all samenet scram-sha-256\n")
        serve = f"-D data -h {host} -p {port} -k {folder} -F"
        with running([program("postgres"), *serve.split()], log, **as_user):
            ready = [
                program("pg_isready"),
                *f"-q -U windbid -d postgres -h {host} -p {port}".split(),
            ]
            eventually(lambda: subprocess.run(ready).returncode == 0)
            yield f"postgresql://windbid@{host}:{port}"


@contextmanager
def redis(password, log, host="127.0.0.1", *, tls=False):
    """Gives the server's address. With TLS its self-signed certificate is `cert.pem`, beside the log."""
    port = free_port()
    options = ["--bind", host, "--save", "", "--requirepass", password]
    if tls:
        sign = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=127.0.0.1"
        sign += " -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([program("openssl"), *sign.split()], cwd=log.parent, check=True)
        files = "--tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
        options += f"--port 0 --tls-port {port} {files}".split()
    else:
        options += ["--port", str(port)]
    with running([program("redis-server"), *options], log, cwd=log.parent):
        eventually(lambda: "Ready to accept" in log.read_text())
        yield f"{'rediss' if tls else 'redis'}://{host}:{port}/0"


@contextmanager
def webhook():
    """Gives its address, and the list that the posted texts go to."""
    posted = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_): ...

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/secret", posted
        finally:
            server.shutdown()
