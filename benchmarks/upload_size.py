"""Bytes uploaded for each kilometre driven, in every encoding, and what `.b2f` costs in accuracy.

python -m benchmarks.upload_size [DRIVE_OR_FOLDER...]     (without arguments: the demo's simulated fleet)
"""

import sys

import numpy as np

from b2fmap.arrays import arc_length
from b2fmap.drive import Drive
from b2fmap.formats import encode_drive, input_files, parse_drive, read_drive
from b2fmap.formats.files import SUFFIXES
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.simulation import demo_fleet


def worst_errors(drive: Drive) -> tuple[float, float]:
    """The furthest that a pose or control point moves, in metres, and the largest relative change of a variance."""
    decoded = parse_drive(encode_drive(drive, ".b2f"))
    before, after = (
        to_ecef(np.vstack([one.poses.position, *(line.control_points for line in one.lines)]))
        for one in (drive, decoded)
    )
    change = 0.0
    for line, back in zip(drive.lines, decoded.lines):
        whiten = np.linalg.inv(np.linalg.cholesky(back.covariances))
        ratios = np.linalg.eigvalsh(whiten @ line.covariances @ whiten.transpose(0, 2, 1))
        change = max(change, np.abs(ratios - 1).max())
    return np.linalg.norm(before - after, axis=1).max(), change


def main(paths: list[str]) -> None:
    drives = [read_drive(file) for file in input_files(paths)] if paths else demo_fleet()
    km = sum(arc_length(to_ecef(drive.poses.position))[-1] for drive in drives) / 1000
    print(f"{len(drives)} drives, {km:.1f} km")
    for suffix in SUFFIXES:
        print(f"{suffix:<9}{sum(len(encode_drive(drive, suffix)) for drive in drives) / km / 1000:6.2f} kB/km")
    metres, share = np.max([worst_errors(drive) for drive in drives], axis=0)
    print(f".b2f moves a position by at most {metres * 1000:.1f} mm, and a variance in any direction by {share:.1%}")


if __name__ == "__main__":
    main(sys.argv[1:])
