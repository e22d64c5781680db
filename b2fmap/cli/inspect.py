"""`b2fmap inspect`: what a recording holds, and how `b2fmap import` reads it."""

import json
from pathlib import Path

import click

from b2fmap.cli.import_ import profile_option, read_with_progress


@click.command()
@click.argument("recording", type=click.Path(path_type=Path))
@profile_option
@click.option(
    "--plot", "plot_path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the track and the lines, as .png, .svg or .pdf.",
)  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def inspect(recording: Path, profile_path: Path | None, plot_path: Path | None, as_json: bool) -> None:
    """Say what a recording holds and how it is read.

    RECORDING is one trip: a file, or a folder of that trip's files.
    """
    from b2fmap.importers.profile import Profile, read_profile
    from b2fmap.importers.summary import as_text, plot, summary

    trip = read_with_progress(recording, Profile() if profile_path is None else read_profile(profile_path))
    found = summary(trip)
    click.echo(json.dumps(found, indent=2, ensure_ascii=False) if as_json else as_text(found))
    if plot_path is not None:
        plot(trip, plot_path)
