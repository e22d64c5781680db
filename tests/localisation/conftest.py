import pytest


@pytest.fixture(autouse=True)
def no_proxy_and_no_shared_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user-cache"))
    monkeypatch.delenv("B2FMAP_TOKEN", raising=False)
