"""Each drive's vehicle, as a column to filter by."""

from sqlite_utils import Database


def migrate(db: Database) -> None:
    db.table("drives").add_column("vehicle", str)
    db.execute("UPDATE drives SET vehicle = summary ->> 'vehicle'")
    db.table("drives").create_index(["vehicle"], "drives_vehicle")
