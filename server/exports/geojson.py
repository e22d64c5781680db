"""The map as GeoJSON."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlite_utils import Database

from b2fmap.server.boxes import Box
from b2fmap.server.exports.json_stream import json_chunks
from b2fmap.server.store.database import revision
from b2fmap.server.store.published import map_features
from b2fmap.server.store.rows import Feature


def feature_collection(db: Database, features: Iterator[Feature]) -> dict[str, Any]:
    return {"type": "FeatureCollection", "revision": revision(db), "features": features}


def write_geojson(db: Database, path: Path, box: Box | None) -> None:
    with path.open("wb") as file:
        file.writelines(json_chunks(feature_collection(db, map_features(db, box))))
