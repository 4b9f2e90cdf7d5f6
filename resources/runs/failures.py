"""How a user's fault, or their request to stop, shows in a Dagster run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import dagster as dg

from windbid.errors import WindbidError


@contextmanager
def plain_failures() -> Iterator[None]:
    """A user's fault fails the step with its message and no traceback of ours."""
    try:
        yield
    except WindbidError as error:
        raise dg.Failure(str(error), allow_retries=False) from None


@dg.failure_hook
def stop_if_interrupted(context: dg.HookContext) -> None:
    """DuckDB wraps an interrupt in a RuntimeError, after which Dagster would run the other steps."""
    error = context.op_exception
    while error := error and (error.__cause__ or error.__context__):
        if isinstance(error, dg.DagsterExecutionInterruptedError | KeyboardInterrupt):
            raise dg.DagsterExecutionInterruptedError


def was_interrupted(events: Iterable[dg.DagsterEvent]) -> bool:
    """Dagster reports Ctrl-C as a failure like any other."""
    for event in events:
        error = getattr(event.event_specific_data, "error", None)
        while error:
            if error.cls_name in ("DagsterExecutionInterruptedError", "KeyboardInterrupt"):
                return True
            error = error.cause
    return False
