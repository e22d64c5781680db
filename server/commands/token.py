"""`b2fmap token`."""

from pathlib import Path

import click

from b2fmap.server.commands import _shared as shared
from b2fmap.server.rights import RIGHTS


@click.group()
def token() -> None:
    """Create, list and revoke access tokens."""


@token.command()
@click.argument("name")
@shared.db_option
@click.option("--right", type=click.Choice(RIGHTS), default="upload", show_default=True, help="Includes those before.")
def create(name: str, db: Path, right: str) -> None:
    """Print a new token. It cannot be shown again.

    From the first token on, a server on loopback asks for one too.
    """
    from b2fmap.server.store.opening import open_store
    from b2fmap.server.store.tokens import create_token

    shared.mention_new_store(db)
    with open_store(db) as store, store.write() as transaction:
        secret = create_token(transaction, name, right)
    click.echo(secret)


@token.command("list")
@shared.db_option
def list_(db: Path) -> None:
    """Show the tokens' names, rights and dates."""
    from b2fmap.server.store.opening import open_read_only
    from b2fmap.server.store.tokens import list_tokens

    with open_read_only(db) as store, store.read() as snapshot:
        tokens = list_tokens(snapshot)
    width = max((len(each["name"]) for each in tokens), default=0)
    for each in tokens:
        revoked = f"  revoked {each['revoked']}" if each["revoked"] else ""
        click.echo(f"{each['name']:{width}}  {each['right']:6}  created {each['created']}{revoked}")


@token.command()
@click.argument("name")
@shared.db_option
def revoke(name: str, db: Path) -> None:
    """Make a token useless, with effect from the next request."""
    from b2fmap.server.store.opening import open_store
    from b2fmap.server.store.tokens import revoke_token

    with open_store(db, create=False) as store, store.write() as transaction:
        revoke_token(transaction, name)
    click.echo(f"Revoked {name}")
