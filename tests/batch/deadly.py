"""Makes a worker die with any file whose name holds `deadly`. A Dask worker takes this as its preload."""

import os
import signal

from gaitlens.batch.inputs.items import Item
from gaitlens.runtime.pipeline import Pipeline

_fetch = Item.fetch


def _fetch_or_die(item):
    if "deadly" in os.path.basename(item.name):  # noqa: PTH119
        os.kill(os.getpid(), signal.SIGKILL)
    return _fetch(item)


def dask_setup(worker):
    Item.fetch = _fetch_or_die


class MortalPipeline(Pipeline):
    """For local workers, which make their pipeline in their own process."""

    def __init__(self, bundle):
        dask_setup(None)
        super().__init__(bundle)
