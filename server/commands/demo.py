"""`b2fmap demo`."""

import logging
import os
import tempfile
import threading
from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.errors import B2FMapError
from b2fmap.server.commands import _shared as shared


def _upload_fleet(url: str) -> None:
    from b2fmap.cli._client import Client
    from b2fmap.formats import encode_drive
    from b2fmap.simulation import demo_fleet

    client = Client(url)
    try:
        files = [encode_drive(drive, ".json.gz") for drive in demo_fleet()]
        jobs = [client.upload(data)[0] for data in files]
        click.echo(f"Uploaded {len(jobs)} simulated drives. Fusing them; the first run also compiles some code.")
        errors = [job["error"] for job in client.ended_jobs(jobs) if job["state"] == "failed"]
    except B2FMapError as error:
        errors = [str(error)]
    click.echo(
        f"Error: {errors[0]}" if errors else f"The map is ready at {url} (Ctrl-C ends the demo)", err=bool(errors)
    )


@click.command()
@shared.port_option
@shared.basemap_option
@shared.attribution_option
def demo(port: int, basemap: str | None, attribution: str | None) -> None:
    """Simulate a fleet, upload it and serve the viewer.

    The store is temporary, and goes when the demo ends.
    """
    from b2fmap.server import serving

    def start_fleet(url: str) -> None:
        click.echo(f"Serving the demo at {url}")
        threading.Thread(target=_upload_fleet, args=[url], daemon=True).start()

    log_to_stderr(logging.WARNING)
    shared.clean_up_on_sigterm()
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1"
    with serving.listen("127.0.0.1", port) as listener, tempfile.TemporaryDirectory(prefix="b2fmap-") as folder:
        config = {
            "B2FMAP_DATABASE": Path(folder, "demo.sqlite"),
            "B2FMAP_PRIVATE": False,
            # With either of these from the environment, the demo could not upload to itself.
            "B2FMAP_PUBLIC_URL": "",
            "B2FMAP_PROXIES": 0,
            "B2FMAP_BASEMAP_URL": basemap,
            "B2FMAP_BASEMAP_ATTRIBUTION": attribution,
        }
        serving.serve(listener, config, None, start_fleet)
