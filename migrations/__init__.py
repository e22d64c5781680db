"""The store's schema, as numbered steps that sqlite-utils applies in order. A released step never changes."""

from sqlite_utils import Migrations

from b2fmap.migrations import m001_initial, m002_layers, m003_vehicles

migrations = Migrations("b2fmap")
migrations(name="m001_initial")(m001_initial.migrate)
migrations(name="m002_layers")(m002_layers.migrate)
migrations(name="m003_vehicles")(m003_vehicles.migrate)
