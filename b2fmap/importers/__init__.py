"""From the files that people have to drives. docs/your-own-data.md is the guide, and trip.py is `b2fmap import`."""

from b2fmap.importers.frames import build_drive, build_log
from b2fmap.importers.recording import Recording, from_matrices
from b2fmap.importers.tracks import read_csv, read_gpx, read_nmea

__all__ = ["Recording", "build_drive", "build_log", "from_matrices", "read_csv", "read_gpx", "read_nmea"]
