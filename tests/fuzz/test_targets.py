"""The fuzzer's targets still run, and what it has found stays mended."""

import pytest

from ecg import InputError, read
from ecg.readers import roles
from tests.fuzz import targets


@pytest.mark.parametrize("target", targets.SEEDS)
def test_every_seed_and_its_halves_are_read_or_refused(target, tmp_path):
    for seed in targets.seeds(target):
        for data in (seed, seed[: len(seed) // 2], seed[len(seed) // 2 :]):
            targets.run(target, data, tmp_path)


def test_a_very_wide_table_is_not_searched_whole_for_each_columns_clock(tmp_path, monkeypatch):
    looked_at, rises = [], roles.rises
    monkeypatch.setattr(roles, "rises", lambda column: looked_at.append(column) or rises(column))
    rows = (",".join(["x", *(f"{800 + 9 * r + i}" for i in range(400))]) for r in range(2))
    names = ",".join(["a", *(f"RR {chr(97 + i % 26)}{chr(97 + i // 26)}x" for i in range(400))])
    targets.run("text", "\n".join([names, *rows, ""]).encode() + b"\0", tmp_path)
    assert 0 < len(looked_at) < 2000


def test_a_column_named_ecg_with_no_number_in_it_is_refused_as_intervals(tmp_path):
    (tmp_path / "file").write_text('t,ecg\n0,"[519, 517, 518, [511 521 520 32ms3')
    with pytest.raises(InputError):
        read(tmp_path / "file", unit="ms")
