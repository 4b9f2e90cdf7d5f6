"""Which reading options hold for which file."""

import re
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import Self
from urllib.parse import unquote

from pydantic import model_validator

from windbid.options import unknown
from windbid.readers.parsing.options import ReadOptions
from windbid.sources import SOURCES

_ESCAPES = {"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"}


class FileRule(ReadOptions):
    """Options for the files of one source whose names match a pattern."""

    source: str
    """The source whose inbox folder holds the files."""
    match: str = "*"
    """A pattern for the file's name, or its path under `inbox/<source>/`, such as `mast_*.csv`."""

    @model_validator(mode="after")
    def _source_exists(self) -> Self:
        if self.source not in (folders := (*SOURCES, "results")):
            raise ValueError(unknown("source", self.source, folders))
        return self

    def matches(self, source: str, path: str) -> bool:
        # In TOML's double quotes, the backslash of a Windows path may have become a control character.
        pattern = self.match.translate(str.maketrans(_ESCAPES)).lower()
        names = path.lower(), PurePosixPath(path).name.lower()
        return source == self.source and any(
            name == pattern or fnmatch(name, pattern) for name in names
        )


def options_for(
    rules: Iterable[FileRule], source: str, path: str, flags: ReadOptions | None = None
) -> list[ReadOptions]:
    """The ways to read one file: one for each matching rule with `columns`, or else just one.

    Later rules override earlier ones, and flags override both.
    """
    where = PurePosixPath(path)
    common = {"area": unquote(where.parts[0])} if len(where.parts) > 1 else {}
    mappings = []
    for rule in rules:
        if rule.matches(source, path):
            given = rule.model_dump(exclude_unset=True, exclude={"source", "match"})
            if rule.columns:
                mappings.append(given)
            else:
                common |= given
    last = flags.model_dump(exclude_unset=True) if flags else {}
    return [ReadOptions.model_validate(common | mapping | last) for mapping in mappings or [{}]]


def unmatched_rules(rules: Iterable[FileRule], paths: Mapping[str, Collection[str]]) -> list[str]:
    """A line for each rule that names files or columns, and matches none of its source's paths."""
    return [
        f"the [[files]] rule with match = '{rule.match}' fits no file in inbox/{rule.source}"
        for rule in rules
        if (rule.match != "*" or rule.columns)
        and not any(rule.matches(rule.source, path) for path in paths[rule.source])
    ]


def folder_name(name: str) -> str:
    """A user's name for something as one harmless part of a path; `unquote` gives it back."""
    safe = re.sub(r'[%/\\:*?"<>|\x00-\x1f]|^[.~ ]|[. ]$', lambda m: f"%{ord(m[0]):02X}", name)
    return safe or "%20"
