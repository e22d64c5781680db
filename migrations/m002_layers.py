"""More properties of lines and lanes."""

from sqlite_utils import Database


def migrate(db: Database) -> None:
    for table in ("lane_lines", "line_pieces"):
        db.table(table).add_column("colour", str, not_null_default="unknown")
        db.execute(f"ALTER TABLE {table} ADD COLUMN lane_uncertain BOOLEAN NOT NULL DEFAULT 0")
    db.table("lanes").add_column("turn", str)
    db.table("lanes").add_column("speed_limit_kmh", float)
    db.table("lanes").add_column("usual_speed_kmh", float)
