"""`b2fmap upload`."""

import logging
import sys
from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.cli._options import drives_argument
from b2fmap.errors import B2FMapError, InputError


@click.command()
@click.argument("url")
@drives_argument
@click.option("--token", envvar="B2FMAP_TOKEN", show_envvar=True, help="A token with the right to upload.")
@click.option("--wait", is_flag=True, help="Return only once the drives are in the map.")
@click.option("--retries", type=click.IntRange(0), default=6, show_default=True, help="With pauses that double.")
def upload(url: str, drives: tuple[Path, ...], token: str | None, wait: bool, retries: int) -> None:
    """Send drives to a server.

    DRIVE is a file or a folder. A refused drive does not stop the others, and sending one again is harmless.
    """
    from tqdm import tqdm

    from b2fmap.cli._client import Client
    from b2fmap.formats import input_files
    from b2fmap.formats.files import read_file

    log_to_stderr(logging.WARNING, "%(message)s")
    client = Client(url, token, retries)
    files = input_files(drives)
    jobs: dict[int, Path] = {}
    new = known = failed = 0
    for file in tqdm(files, "upload", unit=" drives", disable=None, leave=False):
        try:
            job, is_new = client.upload(read_file(file))
        except InputError as error:
            failed += 1
            tqdm.write(f"{file}: {error}", sys.stderr)
        else:
            jobs[job] = file
            new += is_new
            known += not is_new
    click.echo(f"Uploaded {new} drives" + (f"; the server had {known} already" if known else ""))
    if wait:
        for ended in tqdm(client.ended_jobs(jobs), "fuse", len(jobs), unit=" drives", disable=None, leave=False):
            if ended["state"] == "failed":
                failed += 1
                tqdm.write(f"{jobs[ended['id']]}: {ended['error']}", sys.stderr)
    if failed:
        raise B2FMapError(f"{failed} of {len(files)} drives failed")
    if wait:
        click.echo(f"They are in the map at {client.url}/")
