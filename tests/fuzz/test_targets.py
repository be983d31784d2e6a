"""The fuzzer's targets still run, and what it has found stays mended."""

import pytest

from tests.fuzz import targets


@pytest.mark.parametrize("target", targets.SEEDS)
def test_every_seed_and_its_halves_are_read_or_refused(target, tmp_path):
    for seed in targets.seeds(target):
        for data in (seed, seed[: len(seed) // 2], seed[len(seed) // 2 :]):
            targets.run(target, data, tmp_path)
