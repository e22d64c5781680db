from tests.support.load import load_gunicorn


def test_uploaders_and_readers_at_once_get_no_error_from_gunicorn(tmp_path):
    assert load_gunicorn(tmp_path / "map.sqlite", roads=2, drives_a_road=4)["upload 202"] == 8
