"""What keeping memory between walks gains. Each side needs a new process, since the allocator never forgets."""

import subprocess
import sys
import time
from statistics import median

from gaitlens.runtime import pipeline
from gaitlens.runtime.loading import load_pipeline

_ROUNDS, _CALLS = 5, 60


def times_ms(walk: bytes) -> dict[str, float]:
    """For the walk as a table of one force a foot."""
    rows = (line.split() for line in walk.splitlines() if not line.startswith(b"#"))
    totals = b"\n".join([b"time,left,right", *(b",".join([row[0], *row[-2:]]) for row in rows)])

    def time_ms(side: str) -> float:
        return float(subprocess.check_output([sys.executable, "-m", __name__, side], input=totals))

    rounds = [{side: time_ms(side) for side in ("memory kept", "memory returned")} for _ in range(_ROUNDS)]
    return {side: median(each[side] for each in rounds) for side in rounds[0]}


if __name__ == "__main__":
    if sys.argv[1] == "memory returned":
        pipeline.keep_memory_between_walks = lambda: None
    content, loaded, each_ms = sys.stdin.buffer.read(), load_pipeline(), []
    for _ in range(_CALLS):
        started = time.perf_counter()
        loaded.assess(loaded.read(content)).assessment.model_dump_json()
        each_ms.append(1000 * (time.perf_counter() - started))
    print(median(each_ms))
