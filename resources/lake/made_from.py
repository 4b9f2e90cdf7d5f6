"""The state of the input that a whole table was made from, so that it is not made again from the same."""

from typing import NamedTuple

from resources.lake.store import Lake


class MadeFrom(NamedTuple):
    input_state: str
    data_version: str
    """Dagster's version of the rows that came of it."""


def standing_version(lake: Lake, table: str, input_state: str) -> str | None:
    """The data version of the table's rows, if they are still those that were made from this input."""
    state, _, version = (lake.stamp(f"made {table}") or "").rpartition("\n")
    return version if state == f"{input_state} {lake.files([table])}" else None


def note_made(lake: Lake, table: str, made: MadeFrom) -> None:
    """The caller holds the lake's lock from the table's write until this."""
    lake.set_stamp(
        f"made {table}", f"{made.input_state} {lake.files([table])}\n{made.data_version}"
    )
