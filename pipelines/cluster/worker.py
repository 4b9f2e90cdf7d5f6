"""The Celery application that `windbid worker` starts, for the home in `WINDBID_HOME`."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
from celery import Task
from dagster._grpc.types import ExecuteRunArgs
from dagster._serdes import unpack_value
from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_execute_job_task

from pipelines.cluster.launcher import broker_url
from pipelines.output import say
from resources.home import Home
from resources.lake.locks import RUNS, confirm_locks
from resources.lake.postgres import PROBE_S, SILENCE_S
from resources.lake.store import code_version
from resources.runs.presence import present
from windbid.errors import WindbidError

WATCH_S = 1

home = Home.find()
cluster = home.settings().cluster
assert cluster is not None
code_version()  # of the code that is loaded now, whatever is installed over it later


@contextmanager
def _ended_if_cut_off(run_id: str) -> Iterator[None]:
    """A run that has lost its lock goes to another worker, so its process ends on the spot.

    An exception would not do: on its way out Dagster would log events, and change the run's status.
    """
    ended = threading.Event()

    def watch() -> None:
        try:
            while not ended.wait(WATCH_S):
                confirm_locks(RUNS)
        except WindbidError:
            say(f"Run {run_id} has lost its connection to PostgreSQL, and ends here.")
            os._exit(1)

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


class PresentTask(Task):  # type: ignore[misc]
    def __call__(self, execute_job_args_packed: dict[str, Any]) -> Any:
        run_id = unpack_value(execute_job_args_packed, ExecuteRunArgs).run_id
        with dg.DagsterInstance.get() as instance:
            try:
                with present(home, instance, run_id), _ended_if_cut_off(run_id):
                    return self.run(execute_job_args_packed)
            finally:  # such as when the home is not mounted here
                if (run := instance.get_run_by_id(run_id)) and not run.is_finished:
                    instance.report_run_failed(run, f"It failed on worker {self.request.hostname}.")


app = make_app({"broker": broker_url(cluster.redis)})  # type: ignore[no-untyped-call]
app.conf.update(
    worker_concurrency=1,
    # A new process for each run reads the settings afresh, and gives its memory back.
    worker_max_tasks_per_child=1,
    # A run that a busy worker had reserved would wait while others idle, and be lost with it.
    worker_disable_prefetch=True,
    worker_prefetch_multiplier=1,
    worker_proc_alive_timeout=60,
    worker_cancel_long_running_tasks_on_connection_loss=False,
    worker_redirect_stdouts=False,
    broker_connection_max_retries=None,
    # Without these, a worker whose link has returned stays blocked for about as long again.
    broker_transport_options={"socket_timeout": SILENCE_S, "socket_connect_timeout": PROBE_S},
)
create_execute_job_task(app, base=PresentTask)  # type: ignore[arg-type]
