from click.testing import CliRunner

from ecg.evaluation import sections
from nabz.cli import main


def nabz(*arguments):
    return CliRunner().invoke(main, ["evaluate", *map(str, arguments)], catch_exceptions=False)


def test_only_modules_that_score_are_sections():
    assert "detection" in sections()
    assert not {"datasets", "matching"} & set(sections())


def test_a_missing_database_is_named(tmp_path):
    run = nabz(tmp_path, "--only", "detection")
    assert run.exit_code == 2
    assert f"detection: No WFDB records in {tmp_path / 'mitdb'}" in run.stderr


def test_detection_is_scored_on_the_records_that_are_there(data_dir, tmp_path):
    few = {"mitdb": "100.*", "svdb": "801.*", "ludb": "1.*", "nstdb": "em.*", "ptbdb": "*"}
    for database, pattern in few.items():
        (tmp_path / database).mkdir()
        for file in (data_dir / database).glob(pattern):
            (tmp_path / database / file.name).symlink_to(file)
    run = nabz(tmp_path, "--only", "detection", "--per-record")
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in run.stdout.splitlines()]
    assert run.exit_code == 0
    assert ["v2-crossing", "13", "13", "14", "16", "11"] in rows
    assert ["100", "0 / 0"] in [row[:2] for row in rows]
    assert all(float(figure) > 99.5 for figure in rows[4][1].split(" / "))
