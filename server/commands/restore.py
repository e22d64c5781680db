"""`b2fmap restore`."""

from pathlib import Path

import click

from b2fmap.server.commands import _shared as shared


@click.command()
@click.argument("backup", type=shared.FILE)
@shared.db_option
@click.option("--keep-tokens", is_flag=True, help="Trust the backup's tokens where the store cannot vouch for them.")
def restore(backup: Path, db: Path, keep_tokens: bool) -> None:
    """Put a backup in the place of a store.

    Stop its servers and workers first. Revoked tokens stay revoked, clients that follow the map are told to start
    again, and the store that was there is kept under another name.
    """
    from b2fmap.server.store import backup as backups

    replacement = backups.restore(backup, db, keep_tokens=keep_tokens)
    click.echo(f"Restored {db} from {backup}")
    shared.describe_replacement(replacement)
