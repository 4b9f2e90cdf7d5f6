import os
import socket
from contextlib import ExitStack
from urllib.parse import parse_qs, urlsplit

import pytest

from resources.lake import locks
from resources.lake.catalog import Catalog
from resources.lake.postgres import with_limits
from resources.lake.store import Lake
from tests.support import servers
from windbid.errors import WindbidError


@pytest.fixture(params=["local", pytest.param("postgres", marks=pytest.mark.cluster)])
def catalog(request, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "QUIET_S", 0)
    if request.param == "local":
        yield Catalog(tmp_path)
        return
    monkeypatch.setenv("PGPASSWORD", "secret")
    with servers.postgres("secret", tmp_path / "postgres.log") as address:
        yield Catalog(tmp_path, f"{address}/postgres", "lake_a")


def test_a_wait_names_the_holder_and_ends_with_it_or_at_the_limit(catalog, monkeypatch, caplog):
    holder = f"run 1a2b3c4d (process {os.getpid()} on {socket.gethostname()[:20]}"
    waiter, pauses = catalog.lock("write"), []
    with ExitStack() as held:
        held.enter_context(catalog.lock("runs/1a2b3c4d-5e6f"))
        held.enter_context(catalog.lock("write"))
        with monkeypatch.context() as changed:
            changed.setattr(locks, "LIMIT_S", 0.2)
            with pytest.raises(WindbidError, match=r"gave up .* the lock 'write'") as error, waiter:
                pass
            assert holder in str(error.value)
            changed.setattr(locks.time, "sleep", pauses.append)
            with pytest.raises(WindbidError, match="gave up"), waiter:
                pass
            assert not pauses, "the next step of the same run must not wait all over again"

        caplog.clear()
        with monkeypatch.context() as changed:
            changed.setattr(locks.time, "sleep", lambda _: held.close())
            with waiter, waiter:
                assert catalog.lock("write").is_held()
    (logged,) = caplog.messages
    assert holder in logged
    with catalog.lock("write"):
        pass


def test_a_lake_gives_up_on_a_writer_that_hangs(lake, monkeypatch):
    monkeypatch.setattr(locks, "LIMIT_S", 0)
    with lake.locked(), pytest.raises(WindbidError, match=f"process {os.getpid()} on"):
        Lake(lake.folder)


def test_an_address_keeps_the_limits_and_options_that_it_states():
    address = "postgresql://u@h/d?connect_timeout=3&sslrootcert=a+b&options=-c%20lock_timeout%3D1"
    query = parse_qs(urlsplit(with_limits(address)).query)
    assert (query["connect_timeout"], query["sslrootcert"]) == (["3"], ["a+b"])
    assert query["options"][0].endswith(" -c lock_timeout=1")
