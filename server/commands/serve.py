"""`b2fmap serve`."""

from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.server.commands import _shared as shared


@click.command()
@shared.db_option
@click.option("--host", default="127.0.0.1", show_default=True, help="Beyond loopback, uploads always need a token.")
@shared.port_option
@shared.processes_option
@shared.basemap_option
@shared.attribution_option
def serve(db: Path, host: str, port: int, processes: int | None, basemap: str | None, attribution: str | None) -> None:
    """Run the server and a worker.

    The store is created or migrated as needed. B2FMAP_* environment variables hold further settings.
    """
    from b2fmap.server import serving

    log_to_stderr()
    shared.clean_up_on_sigterm()
    config = {"B2FMAP_DATABASE": db, "B2FMAP_BASEMAP_URL": basemap, "B2FMAP_BASEMAP_ATTRIBUTION": attribution}
    with serving.listen(host, port) as listener:
        shared.mention_new_store(db)
        serving.serve(listener, config, processes, lambda url: click.echo(f"Serving {db} at {url}"))
