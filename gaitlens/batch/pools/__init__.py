"""Where the work runs: in this process, in local processes, or on a Dask cluster."""

from contextlib import AbstractContextManager
from dataclasses import dataclass

from gaitlens.batch.pools.cluster import dask_pool
from gaitlens.batch.pools.local import local_pool
from gaitlens.batch.pools.pool import Kit, Pool, Tell, Tool

WAIT_FOR_WORKERS_S = 60.0


@dataclass(frozen=True)
class Workforce:
    """A `scheduler`'s cluster, or else so many local `workers`: by default, one for each core."""

    workers: int | None = None
    scheduler: str | None = None
    wait_s: float = WAIT_FOR_WORKERS_S

    def pool(self, kit: Kit[Tool], tell: Tell) -> AbstractContextManager[Pool[Tool]]:
        return dask_pool(kit, self.scheduler, self.wait_s, tell) if self.scheduler else local_pool(kit, self.workers)
