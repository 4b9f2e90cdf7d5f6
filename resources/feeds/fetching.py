"""Running the feeds: what is published goes into the inbox, whole or not at all."""

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Literal

import httpx

from resources.feeds.client import Client, Clock, FeedError
from resources.feeds.orders import Order, Wanted
from resources.feeds.publishers import PUBLISHERS
from resources.files import write_whole
from resources.home import Home
from windbid.errors import InputError, WindbidError
from windbid.readers.reading import read_source
from windbid.settings.feeds import Feed
from windbid.settings.home import Settings

MOST_FAILURES_IN_A_ROW = 3


@dataclass(frozen=True)
class Download:
    source: str
    name: str
    state: Literal["saved", "unchanged", "not published yet", "failed"]
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.source}/{self.name}: {self.state}" + (
            f": {self.cause}" if self.cause else ""
        )


def recent_days(today: date) -> tuple[date, date]:
    """What a daily fetch covers: late and revised values of the last week, up to tomorrow."""
    return today - timedelta(days=7), today + timedelta(days=1)


@dataclass(frozen=True)
class Downloader:
    """Downloads from the publishers that the settings name, into the inbox."""

    home: Home
    settings: Settings
    report: Callable[[str], None] = lambda _: None
    clock: Clock = Clock()  # noqa: RUF009 (it is frozen)

    def _feeds(self, source: str | None) -> dict[str, Feed]:
        return {
            name: feed
            for name, (fills, _) in PUBLISHERS.items()
            if source in (None, name, fills)
            and (feed := getattr(self.settings.feeds, name))
            and feed.enabled
        }

    def require_feed(self, source: str | None) -> None:
        if not self._feeds(source):
            raise WindbidError(
                f"no feed {f'for {source} ' if source else ''}is enabled; add a table such as "
                f"[feeds.energinet] to windbid.toml. The feeds are {', '.join(PUBLISHERS)}"
            )

    def fetch(self, first: date, last: date, source: str | None = None) -> list[Download]:
        """Fetch both days and those between. One feed's failure stops no other."""
        if last < first:
            raise WindbidError(f"--to {last} is before --from {first}")
        order = Order(first, last, datetime.fromtimestamp(self.clock.now(), UTC), self.settings)
        downloads = []
        for name, feed in self._feeds(source).items():
            for download in self._run_feed(name, feed, order):
                self.report(str(download))
                downloads.append(download)
        return downloads

    def _run_feed(self, name: str, feed: Feed, order: Order) -> Iterator[Download]:
        source, plan = PUBLISHERS[name]
        failures = 0
        with httpx.Client() as http:
            client = Client(
                http, feed, self.home.path / ".feeds", self.settings.max_file_mb, self.clock
            )
            try:
                for wanted in plan(client, feed, order):
                    try:
                        yield self._save(source, wanted)
                        failures = 0
                    except (FeedError, InputError) as error:
                        yield Download(source, wanted.name, "failed", str(error))
                        failures += 1
                    if failures == MOST_FAILURES_IN_A_ROW:
                        raise FeedError(f"left out after {failures} failures in a row")
            except FeedError as error:
                yield Download(source, "the rest", "failed", str(error))

    def _save(self, source: str, wanted: Wanted) -> Download:
        path = self.home.inbox(source) / wanted.name
        if wanted.final and path.exists():
            return Download(source, wanted.name, "unchanged")
        pages = [page for page in wanted.pages() if page]
        if len(pages) > 1:
            path, content = path.with_suffix(".zip"), _zipped(pages, path.suffix)
        else:
            content = pages[0] if pages else b""
        # Reading it first keeps an error page from replacing a good file.
        limit_mb = self.settings.max_file_mb
        if not content or not len(read_source(source, content, wanted.name, limit_mb=limit_mb)):
            return Download(source, wanted.name, "not published yet")
        name = path.relative_to(self.home.inbox(source)).as_posix()
        if path.exists() and path.read_bytes() == content:
            return Download(source, name, "unchanged")
        write_whole(path, content)
        return Download(source, name, "saved")


def _zipped(pages: list[bytes], suffix: str) -> bytes:
    """The pages of one request as one file, so that the inbox never holds half of them."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number, page in enumerate(pages, start=1):
            archive.writestr(
                zipfile.ZipInfo(f"page{number:04}{suffix}"), page, zipfile.ZIP_DEFLATED
            )
    return packed.getvalue()
