"""The quick, seeded version of `make fuzz`."""

from random import Random

import pytest

from tests.limits.targets import TARGETS, mutate, run, seeds


@pytest.mark.parametrize("name", TARGETS)
def test_a_changed_file_gives_a_result_or_a_refusal(name):
    random = Random(0)
    for seed in seeds(name):
        for _ in range(12):
            run(mutate(seed, random))
