"""Stop lines, crosswalks and traffic lights, and what a planner asks of lines and lanes."""

from sqlite_utils import Database

from b2fmap.migrations.spatial import add_landmark_table


def migrate(db: Database) -> None:
    add_landmark_table(db, "stop_lines", "LineString", {"lanes": str, "ends": bytes})
    add_landmark_table(db, "crosswalks", "Polygon", {"lanes": str, "corners": bytes})
    add_landmark_table(db, "traffic_lights", "Point", {"stop_line": int, "position": bytes, "heading_deg": float})
    for table in ("lane_lines", "line_pieces"):
        db.table(table).add_column("colour", str, not_null_default="unknown")
        db.execute(f"ALTER TABLE {table} ADD COLUMN lane_uncertain BOOLEAN NOT NULL DEFAULT 0")
    db.table("lanes").add_column("turn", str)
    db.table("lanes").add_column("speed_limit_kmh", float)
    db.table("lanes").add_column("usual_speed_kmh", float)
    db.execute("ALTER TABLE lanes ADD COLUMN inherits_limit BOOLEAN NOT NULL DEFAULT 0")
    db.table("lanes").create_index(["tail"], "lanes_tail")
