import numpy as np
import pytest
from scipy.spatial import cKDTree

from b2fmap.geometry.geodesy import to_ecef
from b2fmap.pipeline.excerpts import Excerpt, cut_drive
from b2fmap.pipeline.packing import pack, unpack
from b2fmap.pipeline.window import assemble
from b2fmap.scene.stations import stations_of
from b2fmap.scene.tables import nearest_row
from b2fmap.simulation import Trip, paths, plain_road, simulate_drive, two_way_street


def test_excerpts_hold_everything_once_and_survive_packing():
    drive = simulate_drive(plain_road(3000, heading_deg=60))
    excerpts = list(cut_drive(drive).values())
    assert len(excerpts) >= 3
    positions = np.vstack([unpack(Excerpt, pack(excerpt)).controls["position"] for excerpt in excerpts])
    uploaded = np.vstack([line.control_points for line in drive.lines])
    distance_m, nearest = cKDTree(to_ecef(uploaded)).query(to_ecef(positions))
    assert distance_m.max() < 0.001 and sorted(nearest) == list(range(len(uploaded)))
    assert sorted(t for e in excerpts for t in e.sign_types) == sorted(sign.type for sign in drive.signs)
    assert all(pack(unpack(Excerpt, pack(excerpt))) == pack(excerpt) for excerpt in excerpts)


def test_standing_still_adds_no_stations():
    road = plain_road(300)
    moving, stopping = (
        stations_of(simulate_drive(road, trip=trip).poses) for trip in (Trip(), Trip(stops=((100, 60),)))
    )
    assert len(stopping) == pytest.approx(len(moving), abs=1)


def test_each_leg_of_a_u_turn_is_a_visit_with_its_own_lines():
    road = two_way_street(200)
    excerpts = cut_drive(simulate_drive(road, paths.u_turn(*road.routes)))
    scene = assemble(next(iter(excerpts)), excerpts.values(), 400)
    assert scene.visit.max() == 1
    chords = scene.segments
    forward = scene.tracks.forward[nearest_row(chords.row)]
    with_the_vehicle = ((chords.end - chords.start) * forward).sum(axis=1) > 0
    assert with_the_vehicle.mean() > 0.97
    assert np.bincount(chords.group, chords.length_m) == pytest.approx([600, 600], rel=0.15)
