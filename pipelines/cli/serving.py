"""The commands that stay up: `windbid ui` and `windbid worker`."""

import os
import socket
import sys
from typing import NoReturn

from pipelines.cli.supervising import heed_signals, supervise
from pipelines.output import say
from resources.home import Home
from windbid.errors import WindbidError

LOOPBACK = "127.0.0.1"


def serve(home: Home, port: int) -> NoReturn:
    """Dagster's web server and daemon."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name != "nt")
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            raise WindbidError(f"port {port} is taken; choose another with --port") from None
    arguments = "dev", "-m", "pipelines.definitions", "--host", LOOPBACK, "--port", str(port)
    _keep_up(home, f"The Dagster UI will be at http://{LOOPBACK}:{port}.", "dagster", *arguments)


def work(home: Home) -> NoReturn:
    """A Celery worker that takes one run at a time."""
    if home.settings().cluster is None:
        raise WindbidError(f"a worker needs a [cluster] table in {home.settings_file}")
    name = f"--hostname={os.getpid()}@%h"
    arguments = (
        "--app=pipelines.cluster.worker",
        "worker",
        name,
        "--without-mingle",
        "--loglevel=INFO",
    )
    _keep_up(home, f"This worker takes the runs of {home.path}.", "celery", *arguments)


def _keep_up(home: Home, news: str, module: str, *arguments: str) -> NoReturn:
    heed_signals()  # before the seconds that Dagster takes to load
    from pipelines.graph.instance import dagster_home, dagster_instance, open_lake

    if "[" in str(home.path):
        raise WindbidError(
            f"Dagster would not find its settings in {home.path}; rename it without ["
        )
    open_lake(home).close()
    with dagster_instance(home) as instance:
        if require_queue := getattr(instance.run_launcher, "require_queue", None):
            require_queue()
    folder = dagster_home(home)
    environment = os.environ | {
        "DAGSTER_HOME": str(folder),
        "WINDBID_HOME": str(home.path),
        "DAGSTER_DISABLE_TELEMETRY": "1",
        "PYTHONWARNINGS": "ignore",
    }
    say(f"{news} Ctrl-C stops it.")
    sys.exit(supervise([sys.executable, "-m", module, *arguments], folder, environment))
