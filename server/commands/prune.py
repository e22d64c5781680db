"""`b2fmap prune`."""

from pathlib import Path

import click

from b2fmap.server.commands import _shared as shared


@click.command()
@shared.db_option
@click.option("--dry-run", is_flag=True, help="Only list them.")
def prune(db: Path, dry_run: bool) -> None:
    """Delete the drives that no longer bear on the map.

    These are drives whose every pass has given way to others on a busy road. The map stays exactly as it is. Their ids
    are printed, one on a line. It is safe while the store is being served.
    """
    from b2fmap.server.store import pruning
    from b2fmap.server.store.opening import open_read_only, open_store

    spent = []
    with open_read_only(db) if dry_run else open_store(db, create=False) as store:
        for drive in pruning.prune(store, dry_run=dry_run):
            click.echo(drive.id)
            spent.append(drive)
    length_km = sum(drive.length_m for drive in spent) / 1000
    size_mb = sum(drive.stored_bytes for drive in spent) / 1e6
    verb = "Would prune" if dry_run else "Pruned"
    click.echo(f"{verb} {len(spent)} drives: {length_km:,.1f} km, {size_mb:,.1f} MB of the store", err=True)
