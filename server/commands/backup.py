"""`b2fmap backup`."""

from pathlib import Path

import click

from b2fmap.server.commands import _shared as shared


@click.command()
@shared.db_option
@click.option("-o", "--output", type=shared.FILE, required=True, help="A new file.")
def backup(db: Path, output: Path) -> None:
    """Copy a store, even while it is being served.

    The copy is a complete store as it was at one moment. It is read back and checked.
    """
    from b2fmap.server.store.backup import back_up

    back_up(db, output)
    click.echo(f"Wrote {output}")
