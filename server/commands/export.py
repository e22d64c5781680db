"""`b2fmap export`."""

from pathlib import Path

import click

from b2fmap.server.commands import _shared as shared


@click.command()
@shared.db_option
@shared.output_option
@click.option("--bbox", metavar="W,S,E,N", help="Only what touches this box, in degrees.")
@click.option(
    "--autoware-rules",
    is_flag=True,
    help="In an .osm file, give crosswalks and bare stop lines Autoware's own rules, which plain Lanelet2 refuses.",
)
def export(db: Path, output: Path, bbox: str | None, autoware_rules: bool) -> None:
    """Write a store's map to a file.

    The suffix decides the format. It only reads the store, which may be in use or a backup.
    """
    from b2fmap.server.boxes import parse_box
    from b2fmap.server.exports.formats import export_map
    from b2fmap.server.store.opening import open_read_only
    from b2fmap.server.store.queue import count_jobs

    with open_read_only(db) as store:
        with store.read() as snapshot:
            pending = count_jobs(snapshot, "queued", "running")
        export_map(store, output, parse_box(bbox) if bbox else None, autoware_rules)
    click.echo(f"Wrote {output}")
    if output.suffix.lower() == ".osm":
        _report_projector(output.parent)
    if pending:
        click.echo(f"It lacks the result of {pending} pending jobs, which a worker has yet to finish.", err=True)


def _report_projector(folder: Path) -> None:
    from b2fmap.formats.lanelet2 import PROJECTOR_FILE
    from b2fmap.server.exports.lanelet2 import has_foreign_projector

    if has_foreign_projector(folder):
        click.echo(
            f"Kept {folder / PROJECTOR_FILE}, which is not from B2F-Map. Its origin must be near the map.", err=True
        )
    else:
        click.echo(f"Wrote {folder / PROJECTOR_FILE}")
