"""Columns to filter and sum drives by, and the revision at which the store was last restored."""

from sqlite_utils import Database


def migrate(db: Database) -> None:
    drives = db.table("drives")
    for name, kind in {"vehicle": str, "started": str, "length_m": float}.items():
        drives.add_column(name, kind)
        db.execute(f"UPDATE drives SET {name} = json_extract(summary, '$.{name}')")
    drives.create_index(["vehicle", "owner", "started", "length_m"], "drives_vehicle")
    db.execute("ALTER TABLE map ADD COLUMN restored_revision INTEGER NOT NULL DEFAULT 0")
