"""`windbid read`: one file as it would be ingested."""

from pathlib import Path
from typing import Any

import pyarrow as pa
from pydantic import ValidationError

from pipelines.output import print_table, say
from resources.home import Home
from resources.inbox.ingestion import INBOXES, RESULTS, inbox_files
from windbid.documents.results import read_results, results_table
from windbid.errors import WindbidError
from windbid.options import describe
from windbid.readers.parsing.archives import load_file
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.reading import read_source
from windbid.readers.summary import summary
from windbid.settings.files import options_for, unmatched_rules

COLUMNS = ["start_utc", "end_utc", "area", "series", "value", "unit"]


def print_file(
    source: str, file: Path, home: Home, flags: dict[str, Any], *, home_required: bool
) -> None:
    try:
        options = ReadOptions(**flags)
    except ValidationError as error:
        raise WindbidError(describe(error)) from None
    settings = home.settings() if home_required or home.settings_file.exists() else None
    inbox = home.inbox(source)
    within = file.resolve().relative_to(inbox) if file.resolve().is_relative_to(inbox) else None
    name = within.as_posix() if within else file.name
    ways = options_for(settings.files if settings else (), source, name, options)
    limit = {"limit_mb": settings.max_file_mb} if settings else {}
    content = load_file(file, str(file), **limit)
    if source == RESULTS:
        print_table(results_table(read_results(content, str(file), ways[0], **limit)))
        return
    reading = read_source(source, content, str(file), ways, **limit)
    rows = reading.to_arrow() if len(reading) else pa.table({name: [] for name in COLUMNS})
    print_table(rows.select(COLUMNS))
    for line in summary(reading):
        say(line)
    unmatched = (
        unmatched_rules(settings.files, {each: inbox_files(home.inbox(each)) for each in INBOXES})
        if settings and within
        else []
    )
    for note in [*reading.notes, *(line for line in unmatched if line.endswith(f"/{source}"))]:
        say(f"{file}: {note}")
