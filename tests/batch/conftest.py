import pytest

from gaitlens.batch.pools.local import own_pool


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Jobs run in an empty folder and in this process, which saves starting a worker. test_jobs.py has real ones."""
    monkeypatch.setattr("gaitlens.batch.pools.local_pool", lambda kit, count: own_pool(kit()))
    monkeypatch.chdir(tmp_path)
    return tmp_path
