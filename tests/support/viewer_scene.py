"""A short simulated road that shows everything the viewer draws."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from b2fmap.formats import encode_drive
from b2fmap.simulation import NO_MISTAKES, Road, RoadLine, RoadSign, paths, signalled_crossroads, simulate_fleet
from tests.support.stores import HOME, edited

MARKUP = '<img src=x onerror="alert(1)">'
ODD_ID = f"{MARKUP} a/b?c#d&é%20"


def road(signs):
    centre = paths.centre_line(120, 90)
    sides_m = {"curbstone": -4.5, "dashed": -1.75, "solid_dashed": 1.75, "solid_solid": 5.0}
    return Road(
        lines=tuple(RoadLine(type, paths.offset(centre, side)) for type, side in sides_m.items()),
        signs=tuple(RoadSign(type, centre[0] + [east, -6.5, 2.5]) for type, east in signs.items()),
        routes=(centre,),
        origin=HOME,
    )


def junction_drives():
    """Each route of a junction with lights, once."""
    sensing = replace(NO_MISTAKES, junctions=True)
    fleet = simulate_fleet(signalled_crossroads(60, origin=HOME), 12, gnss_m=0.2, sensing=sensing)
    return [encode_drive(drive, ".json.gz") for drive in fleet]


def drives():
    """Three drives of last year and four of three days ago, when the stop sign had gone. The last is a copy."""
    signs = {"speed_limit_50": 30, MARKUP: 60}
    now = datetime.now(UTC).replace(microsecond=0)
    sensing = replace(NO_MISTAKES, noise=0.3)
    old = simulate_fleet(road(signs | {"stop": 90}), 3, name="old", started=now - timedelta(days=400), sensing=sensing)
    new = simulate_fleet(road(signs), 4, seed=1, name="new", started=now - timedelta(days=3), sensing=sensing)
    files = [encode_drive(drive, ".json.gz") for drive in old + new]
    return [*files, edited(files[-1], id=ODD_ID, vehicle=MARKUP)]
