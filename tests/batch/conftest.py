from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from gaitlens.batch.executors import Pool


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Jobs run in an empty folder and in this process, which saves starting a worker. test_jobs.py has real ones."""

    @contextmanager
    def one_thread(workers):
        with ThreadPoolExecutor(1) as executor:
            yield Pool(executor, 1)

    monkeypatch.setattr("gaitlens.batch.run.local_pool", one_thread)
    monkeypatch.chdir(tmp_path)
    return tmp_path
