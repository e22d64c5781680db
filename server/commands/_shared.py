"""Options and terminal behaviour that several commands share."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from b2fmap.server.store.replacing import Replacement

FILE = click.Path(dir_okay=False, path_type=Path)

db_option = click.option("--db", type=FILE, required=True, envvar="B2FMAP_DATABASE", help="The store.")
output_option = click.option(
    "-o", "--output", type=FILE, required=True, help="A .geojson, .gpkg, .pmtiles, .osm or .xodr file."
)
port_option = click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes a free one."
)
processes_option = click.option(
    "--processes", type=click.IntRange(1), help="How many tiles to compute at once.  [default: one a core]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
basemap_option = click.option("--basemap", metavar="URL", help="Raster tiles to show under the map, with {z}/{x}/{y}.")
attribution_option = click.option("--attribution", metavar="TEXT", help="The base map's credit.")


def mention_new_store(db: Path) -> None:
    """For commands that create a missing store, which is also what a mistyped name leads to."""
    if db.parent.is_dir() and not (db.exists() and db.stat().st_size):
        click.echo(f"There is no store at {db.resolve()}, so a new, empty one is created.", err=True)


def describe_replacement(replacement: "Replacement") -> None:
    lists = {
        "Revoked, as the replaced store does not show them to be valid": replacement.revoked,
        "Drives that are gone, to be uploaded again": replacement.drives_lost,
        "Drives that are back, to be deleted again": replacement.drives_back,
    }
    for heading, names in lists.items():
        if names:
            click.echo(f"{heading}: {', '.join(map(repr, names))}")
    if replacement.set_aside:
        click.echo(
            f"The replaced store is now {replacement.set_aside}. It holds tracks too: remove it when all is well."
        )


def clean_up_on_sigterm(exit_code: int = 0) -> None:
    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the cleaning short
        sys.exit(exit_code)

    signal.signal(signal.SIGTERM, stop)


@contextmanager
def stage_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Shows a worker's progress: a bar on a terminal, and otherwise a line for each stage."""
    from tqdm import tqdm

    with tqdm(unit=" tiles", disable=None, leave=False) as bar:

        def show(stage: str, done: int, total: int) -> None:
            if done:
                bar.update(done - bar.n)
            elif not bar.disable:
                bar.set_description(stage, refresh=False)
                bar.reset(total)
            elif total:
                click.echo(f"{stage}: {total} work tiles", err=True)

        yield show
