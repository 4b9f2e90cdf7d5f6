"""The servers that let several machines share a home."""

from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator

from windbid.options import Section

PASSWORDS = {"postgres": "PGPASSWORD", "redis": "WINDBID_REDIS_PASSWORD"}
"""The environment variable for each server."""
SCHEMES = {"postgres": ("postgresql",), "redis": ("redis", "rediss")}


class Cluster(Section):
    """With this table, runs go to `windbid worker` processes. Passwords come from the environment."""

    postgres: str
    """The database for the lake's catalog and Dagster's runs: `postgresql://USER@HOST:PORT/NAME`."""
    redis: str
    """The queue: `redis://HOST:PORT/NUMBER`, or `rediss://` for TLS."""
    workers: int = Field(2, ge=1)
    """How many runs of a backfill go at once."""

    @field_validator("postgres", "redis")
    @classmethod
    def _address_without_password(cls, address: str, info: ValidationInfo) -> str:
        """No message repeats the address, in case it does hold a password."""
        key = str(info.field_name)
        try:
            parts = urlsplit(address)
            well_formed = parts.scheme in SCHEMES[key] and parts.hostname and parts.port != 0
        except ValueError:
            well_formed = False
        if not well_formed or "@" in parts.path + parts.query + parts.fragment:
            raise ValueError(
                f"write it as {SCHEMES[key][0]}://HOST:PORT/DATABASE, without a password"
            )
        if parts.password is not None or "password" in parts.query.lower():
            raise ValueError(f"take the password out, and put it in the variable {PASSWORDS[key]}")
        return address
