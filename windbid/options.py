"""What every table of options shares: it is frozen, and it refuses what it does not know."""

from collections.abc import Iterable
from datetime import time
from difflib import get_close_matches
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    nearest = get_close_matches(name, list(valid), n=1, cutoff=0)
    return f"unknown {what} '{name}'" + (f"; the nearest is '{nearest[0]}'" if nearest else "")


def describe(error: ValidationError) -> str:
    """Pydantic's findings as `key.path: cause`."""
    lines = []
    for finding in error.errors():
        cause = finding["msg"].removeprefix("Value error, ")
        if finding["type"] == "missing":
            cause = "this key is required"
        elif finding["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]}, not {finding['input']!r}"
        path = ".".join(str(part) for part in finding["loc"])
        lines.append(f"{path}: {cause}" if path else cause)
    return "\n  ".join(lines)


class Section(BaseModel):
    """A table of the settings file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in keys:
                raise ValueError(unknown("key", key, keys))
        return given


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(unknown("time zone", name, available_timezones())) from None
    return name


def _clock(clock: time) -> time:
    if clock.tzinfo is not None:
        raise ValueError('write a time of day without an offset, such as "12:00"')
    return clock


Zone = Annotated[str, AfterValidator(_zone)]
TimeOfDay = Annotated[time, AfterValidator(_clock)]
