"""`b2fmap localise`: sensor logs and a map in, poses and lanes out."""

import logging
from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.cli.track import file_name
from b2fmap.errors import B2FMapError, InputError

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--map", "source", metavar="MAP", required=True, help="A store, or a server's URL.")
@click.option("-o", "--output", "folder", metavar="FOLDER", required=True, type=_FOLDER, help="For <id>.csv.")
@click.option("--plot", is_flag=True, help="Also draw each trip on the map, as <id>.png.")
@click.option("--token", envvar="B2FMAP_TOKEN", show_envvar=True, help="For a private server.")
@click.option("--cache", metavar="FOLDER", type=_FOLDER, help="For a server's map.  [default: ~/.cache/b2fmap]")
@click.option(
    "--wait", metavar="SECONDS", type=click.FloatRange(0, 3600), default=3, show_default=True,
    help="How long a server may take before the log runs on without it.",
)  # fmt: skip
def localise(
    logs: tuple[Path, ...], source: str, folder: Path, plot: bool, token: str | None, cache: Path | None, wait: float
) -> None:
    """Find each log's poses and lanes on a map.

    LOG is a b2f-log/1 file or a folder of them. It is fed in order of time, as in a vehicle. A log that cannot be used
    is reported, and the others are localised.
    """
    from b2fmap.evaluation.plot import check_can_plot
    from b2fmap.formats import input_files
    from b2fmap.formats.files import in_file, write_atomically
    from b2fmap.formats.log import read_log
    from b2fmap.vehicle.localiser import Localiser
    from b2fmap.vehicle.localiser.plot import plot_trip
    from b2fmap.vehicle.localiser.remote import RefusedError
    from b2fmap.vehicle.localiser.replay import poses_csv, replay_log, summary

    log_to_stderr(logging.WARNING, "%(message)s")
    paths = input_files(logs, (".json", ".json.gz"))
    if plot:
        check_can_plot(folder / "trip.png")
    written: dict[str, Path] = {}

    def localise_one(path: Path, localiser: Localiser) -> str:
        log = read_log(path)
        stem = file_name(log.id).removesuffix(".json.gz")
        if other := written.get(stem.casefold()):  # some file systems ignore case
            raise in_file(path, InputError("id", f"is also that of {other}; give each log an id of its own"))
        poses, patches = replay_log(log, localiser)
        if isinstance(localiser.map_trouble, RefusedError):
            raise localiser.map_trouble
        write_atomically(folder / f"{stem}.csv", poses_csv(poses))
        if plot and poses:
            write_atomically(folder / f"{stem}.png", plot_trip(log.id, poses, patches))
        written[stem.casefold()] = path
        return f"{folder / stem}.csv: {summary(poses)}"

    for number, path in enumerate(paths, 1):
        with Localiser(source, token=token, cache=cache, wait_s=wait) as localiser:
            try:
                click.echo(f"[{number}/{len(paths)}] {localise_one(path, localiser)}")
            except InputError as error:
                if len(paths) == 1:
                    raise
                click.echo(f"[{number}/{len(paths)}] {error}", err=True)
    if len(written) < len(paths):
        raise B2FMapError(f"{len(paths) - len(written)} of {len(paths)} logs could not be localised")
