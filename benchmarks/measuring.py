"""What the benchmarks share."""

import compileall
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("WINDBID_TEST_DATA", "../shared/data")).resolve()
RELEASE = "db3cacd"
PACKAGES = "windbid", "resources", "assets", "pipelines"


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The quickest of a few runs, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


class Usage(NamedTuple):
    seconds: float
    cpu_s: float
    peak_gb: float
    """Of the largest process."""
    output: str


def usage_of(*arguments: object, code: Path | None = None) -> Usage:
    """What `python ...` takes, on this checkout or on the `code` in another folder."""
    began, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": str(code), "WINDBID_TEST_DATA": str(DATA)} if code else None
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=code, env=env) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    peak_gb = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Usage(time.perf_counter() - began, used.ru_utime + used.ru_stime, peak_gb, output)


def in_new_process(*arguments: object, code: Path | None = None) -> tuple[float, float, str]:
    """The seconds, peak memory in GB and output of `python -m ...`."""
    used = usage_of("-m", *arguments, code=code)
    return used.seconds, used.peak_gb, used.output


def compile_code(root: Path = Path(__file__).parents[1]) -> None:
    """Give a checkout its byte code, as an installed package has."""
    for package in PACKAGES:
        compileall.compile_dir(root / package, quiet=1)


def released_code(folder: Path) -> Path:
    """Unpack the release. Both it and this checkout get their byte code."""
    subprocess.run(["git", "archive", "--output", folder / "release.zip", RELEASE], check=True)
    shutil.unpack_archive(folder / "release.zip", code := folder / RELEASE)
    compile_code(code)
    compile_code()
    return code
