"""`b2fmap import`: a device's own recordings in, drives out."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from b2fmap.importers.profile import Profile
    from b2fmap.importers.trip import Trip
    from b2fmap.vehicle import SDMap

profile_option = click.option(
    "--profile", "profile_path", metavar="FILE", type=click.Path(path_type=Path),
    help="A TOML file that states what the recording does not.",
)  # fmt: skip


@click.command("import")
@click.argument("recordings", metavar="RECORDING...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", "folder", metavar="FOLDER", required=True, type=click.Path(file_okay=False, path_type=Path),
    help="Where the drives go, as <id>.json.gz.",
)  # fmt: skip
@profile_option
@click.option("--vehicle", metavar="NAME", help="The vehicle that made these trips.")
@click.option("--sd", metavar="FILE", type=click.Path(path_type=Path), help="Road centre lines with lane counts.")
@click.option("--logs", is_flag=True, help="Write each trip's log, and leave the tracking to `b2fmap track`.")
def import_(
    recordings: tuple[Path, ...],
    folder: Path,
    profile_path: Path | None,
    vehicle: str | None,
    sd: Path | None,
    logs: bool,
) -> None:
    """Turn a device's own recordings into drives.

    Each RECORDING is one trip: a file, or a folder of that trip's files. They may be openpilot logs, ROS bags, MDF4
    or CAN logs with a DBC, GPX, NMEA, CSV and more. A trip that cannot be used is reported, and the others are
    imported. `b2fmap inspect` shows how a trip is read.
    """
    from b2fmap.cli.track import file_name
    from b2fmap.errors import B2FMapError, InputError
    from b2fmap.formats.fields import read_text
    from b2fmap.formats.files import write_atomically
    from b2fmap.importers.contents import naming
    from b2fmap.importers.profile import Profile, read_profile

    profile = Profile() if profile_path is None else read_profile(profile_path)
    if vehicle is not None:
        read_text(vehicle, "--vehicle")
    sd_map = None
    if sd is not None and logs:
        click.echo("A log holds no SD map; give --sd to `b2fmap track`.", err=True)
    elif sd is not None:
        from b2fmap.vehicle import SDMap

        sd_map = SDMap(sd)
    written: dict[Path, Path] = {}

    def import_one(path: Path) -> list[str]:
        trip = read_with_progress(path, profile)
        log = trip.log() | ({} if vehicle is None else {"vehicle": vehicle})
        target = folder / file_name(trip.id)
        with naming(str(path)):
            data, contents = _encoded_log(log) if logs else _tracked(log, path.name, sd_map)
            if target in written and target.read_bytes() != data:
                raise InputError("", f"has the very fixes of {written[target]}; put one trip's files in one folder")
        write_atomically(target, data)
        written[target] = path
        return [f"{path} → {target}: {contents}", *_remarks(trip)]

    failed = 0
    for number, path in enumerate(recordings, 1):
        try:
            click.echo(f"[{number}/{len(recordings)}] " + "\n    ".join(import_one(path)))
        except Exception as error:  # whatever one trip does to a library, the others are still worth having
            if len(recordings) == 1:
                raise
            cause = str(error) if isinstance(error, B2FMapError) else f"{path}: {type(error).__name__}: {error}"
            click.echo(f"[{number}/{len(recordings)}] {cause}", err=True)
            failed += 1
    if failed:
        raise B2FMapError(f"{failed} of {len(recordings)} trips could not be imported")


def read_with_progress(path: Path, profile: "Profile") -> "Trip":
    from tqdm import tqdm

    from b2fmap.importers.trip import read_trip

    with tqdm(desc=f"reading {path.name}", unit="B", unit_scale=True, leave=False, disable=None) as bar:

        def advance(count: int, total: int) -> None:
            bar.total = total
            bar.update(count)

        return read_trip(path, profile, advance)


def _encoded_log(log: dict[str, Any]) -> tuple[bytes, str]:
    import gzip

    import msgspec

    from b2fmap.formats.log import log_from_dict

    log_from_dict(log)  # so that no log is written which `b2fmap track` would refuse
    text = msgspec.json.encode(log, enc_hook=lambda array: array.tolist())
    channels = [key for key, value in log.items() if isinstance(value, dict)]
    return gzip.compress(text, 6, mtime=0), f"a log of {', '.join(channels)} and {len(log['frames'])} frames"


def _tracked(log: dict[str, Any], name: str, sd_map: "SDMap | None") -> tuple[bytes, str]:
    from tqdm import tqdm

    from b2fmap.formats.files import encode_drive
    from b2fmap.formats.log import log_from_dict
    from b2fmap.vehicle.pipeline import Pipeline
    from b2fmap.vehicle.tracker import replay

    checked = log_from_dict(log)
    log.clear()  # an hour's frames take memory that the tracker needs
    with tqdm(total=round(checked.duration_s), desc=f"tracking {name}", unit="s", leave=False, disable=None) as bar:
        drive = replay(checked, Pipeline.seeded(0, sd_map), bar.update)
    return encode_drive(drive, ".json.gz"), f"{len(drive.poses.t)} poses, {len(drive.lines)} lines"


def _remarks(trip: "Trip") -> list[str]:
    """What was skipped, and what was assumed where another reading is possible."""
    from b2fmap.importers.channels import Assumption

    remarks = [] if trip.markings else ["no lanes were found, so it has poses alone"]
    for channel in trip.channels:
        skipped = ", ".join(f"{count} with {reason}" for reason, count in (+channel.skipped).items())
        assumed = [note for note in channel.notes if isinstance(note, Assumption)]
        remarks += [f"{channel.kind}: {remark}" for remark in [*([f"skipped {skipped}"] if skipped else []), *assumed]]
    return remarks + [f"left out {entry}" for entry in trip.left_out]
