"""Where the readers put what they find."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats.files import in_file
from b2fmap.importers.channels import Channel
from b2fmap.importers.sources import Source
from b2fmap.importers.tables.table import Table

MOST_LISTED = 12  # names in one message


@dataclass(eq=False)
class Contents:
    channels: list[Channel] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)  # their columns become channels once the track is known
    left_out: list[str] = field(default_factory=list)  # each with the reason
    databases: list[Source] = field(default_factory=list)  # the trip's DBC files


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Errors start with the file's name."""
    try:
        yield
    except InputError as error:
        raise in_file(file, error) from None


@contextmanager
def library_errors(what: str, cure: str = "") -> Iterator[None]:
    """A format's library may raise anything on a damaged file."""
    try:
        yield
    except (B2FMapError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError("", f"cannot be read as {what} ({reason}){cure and '; ' + cure}") from error


def listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_LISTED]) + (
        f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    )
