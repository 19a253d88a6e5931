"""How long an EHR waits for a card, alone and behind slow requests."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import median

from tests.service.messages import document_reference, hook_request
from tests.support import Service

SLOW_CLIENTS = 8
_CARDS = 30
# People open charts one by one. Back to back, the cards would starve the load that they are measured against.
_PAUSE_S = 0.1


@dataclass(frozen=True)
class CardTimes:
    """Medians."""

    idle_ms: float
    loaded_ms: float


def measure(service: Service, walk: bytes) -> CardTimes:
    """The load is eight clients, each sending its next `explain=full` request as soon as it has an answer."""
    hook = json.dumps(hook_request(document_reference(walk))).encode()
    under_way, finished = threading.Event(), threading.Event()

    def card_ms() -> float:
        time.sleep(_PAUSE_S)
        sent = time.perf_counter()
        answer = service.client.post(
            "/cds-services/gaitlens", content=hook, headers={"Content-Type": "application/json"}
        )
        elapsed_ms = 1000 * (time.perf_counter() - sent)
        if "probability" not in answer.raise_for_status().json()["cards"][0]["summary"]:
            raise SystemExit("The card does not assess the walk.")
        return elapsed_ms

    def slow_client() -> None:
        while not finished.is_set():
            try:
                service.upload("/v1/assess", walk, explain="full").raise_for_status()
            finally:
                under_way.set()

    idle_ms = [card_ms() for _ in range(_CARDS)]
    with ThreadPoolExecutor(SLOW_CLIENTS) as pool:
        clients = [pool.submit(slow_client) for _ in range(SLOW_CLIENTS)]
        try:
            under_way.wait()
            loaded_ms = [card_ms() for _ in range(_CARDS)]
        finally:
            finished.set()
        for client in clients:
            client.result()
    return CardTimes(median(idle_ms), median(loaded_ms))
