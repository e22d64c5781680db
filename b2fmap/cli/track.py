"""`b2fmap track`: sensor logs in, drives out."""

import hashlib
import re
from pathlib import Path

import click

_LONGEST_STEM = 200  # bytes; file systems allow 255 for the whole name
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # devices on Windows


def file_name(id: str) -> str:
    """`<id>.json.gz`, with whatever could leave the folder or hide the file percent-encoded."""
    stem = re.sub(r'[%/\\:*?"<>|]|^\.', lambda found: f"%{ord(found[0]):02X}", id)
    if _RESERVED.match(stem):
        stem = f"%{ord(stem[0]):02X}{stem[1:]}"
    if len(stem.encode()) > _LONGEST_STEM:
        digest = hashlib.sha256(id.encode()).hexdigest()[:16]
        stem = f"{stem.encode()[:_LONGEST_STEM].decode(errors='ignore')}-{digest}"
    return f"{stem}.json.gz"


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", "folder", metavar="FOLDER", required=True, type=click.Path(file_okay=False, path_type=Path),
    help="Where the drives go, as <id>.json.gz.",
)  # fmt: skip
@click.option("--sd", metavar="FILE", type=click.Path(path_type=Path), help="Road centre lines with lane counts.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of the line tracker.")
def track(logs: tuple[Path, ...], folder: Path, sd: Path | None, seed: int) -> None:
    """Turn sensor logs into drives.

    LOG is a b2f-log/1 file or a folder of them. A log that cannot be used is reported, and the others are tracked.
    """
    from tqdm import tqdm

    from b2fmap.errors import B2FMapError, InputError
    from b2fmap.formats import input_files, write_drive
    from b2fmap.formats.files import in_file
    from b2fmap.formats.log import read_log
    from b2fmap.vehicle import SDMap
    from b2fmap.vehicle.pipeline import Pipeline
    from b2fmap.vehicle.tracker import replay

    paths = input_files(logs, (".json", ".json.gz"))
    sd_map = None if sd is None else SDMap(sd)
    inputs = {path.resolve() for path in paths}
    written: dict[str, Path] = {}

    def track_one(path: Path) -> str:
        log = read_log(path)
        target = folder / file_name(log.id)
        key = target.name.casefold()  # some file systems ignore case
        try:
            if target.resolve() in inputs:
                raise InputError("", f"its drive would replace the log {target}; choose another output folder")
            if key in written:
                raise InputError("id", f"is also that of {written[key]}; give each log an id of its own")
            pipeline = Pipeline.seeded(seed, sd_map)
            with tqdm(total=round(log.duration_s), desc=path.name, unit="s", leave=False, disable=None) as bar:
                drive = replay(log, pipeline, bar.update)
        except InputError as error:
            raise in_file(path, error) from None
        write_drive(drive, target)
        written[key] = path
        matches = "" if pipeline.matcher is None else f", {pipeline.matcher.matches} matches with the SD map"
        return f"{target}: {len(drive.poses.t)} poses, {len(drive.lines)} lines, {len(drive.signs)} signs{matches}"

    for number, path in enumerate(paths, 1):
        try:
            click.echo(f"[{number}/{len(paths)}] {track_one(path)}")
        except InputError as error:
            if len(paths) == 1:
                raise
            click.echo(f"[{number}/{len(paths)}] {error}", err=True)
    if len(written) < len(paths):
        raise B2FMapError(f"{len(paths) - len(written)} of {len(paths)} logs could not be tracked")
