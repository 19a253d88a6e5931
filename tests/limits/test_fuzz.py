"""The quick, seeded version of `make fuzz`."""

from random import Random

import pytest

from gaitlens import RefusalError
from tests.limits.targets import OPTIONS, TARGETS, mutate, run, seeds


@pytest.mark.parametrize("name", TARGETS)
def test_the_files_to_start_from_get_past_their_parser(name):
    for seed in seeds(name):
        try:
            TARGETS[name][0](seed[2:], OPTIONS[0])
        except RefusalError as refusal:
            if refusal.code != "too_short":
                raise


@pytest.mark.parametrize("name", TARGETS)
def test_a_changed_file_gives_a_result_or_a_refusal(name):
    random = Random(0)
    for seed in seeds(name):
        for _ in range(12):
            run(mutate(seed, random))
