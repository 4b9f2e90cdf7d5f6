"""Entries of a FLORIS input file, with errors that name them."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.readers.parsing.archives import load_file
from windbid.readers.parsing.text import decode

DEEPEST_INCLUDE = 8


def load_yaml(path: Path, depth: int = 0) -> Any:
    if depth > DEEPEST_INCLUDE:
        raise InputError(str(path), "!include goes round in a circle")

    class Loader(yaml.SafeLoader): ...

    Loader.add_constructor(
        "!include", lambda _, node: load_yaml(path.parent / node.value, depth + 1)
    )
    try:
        return yaml.load(decode(load_file(path, str(path)), str(path)), Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"this is not valid YAML: {getattr(error, 'problem', error)}"
        raise InputError(str(path), cause, mark and mark.line + 1) from None


def entry(document: Any, path: str, file: str) -> Any:
    for name in path.split("."):
        if not isinstance(document, dict) or name not in document:
            raise InputError(file, f"{path} is missing; this must be a FLORIS v4 input")
        document = document[name]
    return document


def _finite(value: Any, path: str, file: str) -> float:
    try:
        if not isinstance(value, bool) and np.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(file, f"{path} is {value!r}, which is no finite number")


def number(document: Any, path: str, file: str, *, positive: bool = False) -> float:
    """The number at a dotted path."""
    value = _finite(entry(document, path, file), path, file)
    if positive and value <= 0:
        raise InputError(file, f"{path} must be above zero")
    return value


def numbers(document: Any, path: str, file: str) -> Floats:
    values = entry(document, path, file)
    if not isinstance(values, list) or not values:
        raise InputError(file, f"{path} must be a list of numbers")
    return np.array([_finite(value, f"{path}[{n}]", file) for n, value in enumerate(values)])
