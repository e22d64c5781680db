"""Adding an indexed SpatiaLite table in plain SQL, as `AddGeometryColumn` and `CreateSpatialIndex` would.

Released steps call this, so what it creates for given arguments must never change.
"""

from sqlite_utils import Database

_GEOMETRY_CLASSES = {"Point": 1001, "LineString": 1002, "Polygon": 1003}  # each with heights
_SRID = 4326


def add_spatial_table(db: Database, name: str, geometry_type: str, columns: dict[str, type]) -> None:
    """A table with `id`, these columns, and a `geometry` in longitude, latitude and height that has an R-tree."""
    db.table(name).create({"id": int, **columns}, pk="id")
    db.execute(f"ALTER TABLE {name} ADD COLUMN geometry {geometry_type.upper()}")
    key = {"f_table_name": name, "f_geometry_column": "geometry"}
    geometry = {"geometry_type": _GEOMETRY_CLASSES[geometry_type], "coord_dimension": 3, "srid": _SRID}
    db.table("geometry_columns").insert({**key, **geometry, "spatial_index_enabled": 1})
    db.table("geometry_columns_auth").insert({**key, "read_only": 0, "hidden": 0})
    db.table("geometry_columns_statistics").insert(key)
    db.table("geometry_columns_time").insert(key)
    db.execute(f"CREATE VIRTUAL TABLE idx_{name}_geometry USING rtree(pkid, xmin, xmax, ymin, ymax)")
    for prefix, (event, action) in _triggers(name).items():
        db.execute(f"CREATE TRIGGER {prefix}_{name}_geometry {event} ON {name} FOR EACH ROW BEGIN {action} END")


def add_landmark_table(db: Database, name: str, geometry_type: str, columns: dict[str, type]) -> None:
    """The table of a layer of landmarks. `columns` are those beyond what every landmark has."""
    support = {"drives": int, "sigma_m": float, "last_seen": str, "covariance": bytes}
    publishing = {"revision": int, "tile": int, "digest": bytes}
    add_spatial_table(db, name, geometry_type, {**support, **columns, **publishing})
    for column in ("revision", "tile"):
        db.table(name).create_index([column], f"{name}_{column}")


def _triggers(name: str) -> dict[str, tuple[str, str]]:
    """By the prefixes that SpatiaLite knows them by. They check geometries, keep the R-tree, and date changes."""
    index = f"idx_{name}_geometry"
    own_row = f"f_table_name = '{name}' AND f_geometry_column = 'geometry'"
    check = (
        f"SELECT RAISE(ROLLBACK, '{name}.geometry has the wrong type or SRID') FROM geometry_columns"
        f" WHERE {own_row} AND GeometryConstraints(NEW.geometry, geometry_type, srid) IS NOT 1;"
    )
    enter = f"DELETE FROM {index} WHERE pkid = NEW.id; SELECT RTreeAlign('{index}', NEW.id, NEW.geometry);"

    def date(column: str) -> str:
        return f"UPDATE geometry_columns_time SET {column} = strftime('%Y-%m-%dT%H:%M:%fZ', 'now') WHERE {own_row};"

    return {
        "ggi": ("BEFORE INSERT", check),
        "ggu": ("BEFORE UPDATE OF geometry", check),
        "gii": ("AFTER INSERT", enter),
        "giu": ("AFTER UPDATE OF geometry", enter),
        "gid": ("AFTER DELETE", f"DELETE FROM {index} WHERE pkid = OLD.id;"),
        "tmi": ("AFTER INSERT", date("last_insert")),
        "tmu": ("AFTER UPDATE", date("last_update")),
        "tmd": ("AFTER DELETE", date("last_delete")),
    }
