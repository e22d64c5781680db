"""Columns to filter and sum drives by, a light summary of each pass, and the revision of the last restore."""

from sqlite_utils import Database

# A tile's rows lie together. They are filled when the drives are cut again, as this release's pipeline is new.
_PASSES = """
CREATE TABLE passes (tile INTEGER NOT NULL, drive INTEGER NOT NULL REFERENCES drives ON DELETE CASCADE,
    excerpt INTEGER NOT NULL, size INTEGER NOT NULL, first_s REAL NOT NULL, last_s REAL NOT NULL,
    length_m REAL NOT NULL, summary BLOB NOT NULL, PRIMARY KEY (tile, drive)) WITHOUT ROWID
"""


def migrate(db: Database) -> None:
    drives = db.table("drives")
    for name, kind in {"vehicle": str, "started": str, "length_m": float}.items():
        drives.add_column(name, kind)
        db.execute(f"UPDATE drives SET {name} = nullif(json_extract(summary, '$.{name}'), '')")
    drives.create_index(["vehicle", "owner", "started", "length_m"], "drives_vehicle")
    db.execute("ALTER TABLE map ADD COLUMN restored_revision INTEGER NOT NULL DEFAULT 0")
    db.execute(_PASSES)
    db.table("passes").create_index(["drive"], "passes_drive")
    db.table("left_out").create_index(["tile"], "left_out_tile")
