import json

import numpy as np
import pytest
from click.testing import CliRunner

from ecg.detect import DETECTORS
from ecg.synthetic import synthesize
from nabz.cli import main


def nabz(*arguments):
    return CliRunner().invoke(main, ["analyze", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def rr_file(tmp_path):
    path = tmp_path / "rr.csv"
    path.write_text("rr_ms\n" + "800\n" * 40 + "3600\n" + "800\n" * 40)
    return path


@pytest.fixture
def log_file(tmp_path):
    """Twenty seconds of ADC counts at 360 Hz, with no rate stated."""
    path = tmp_path / "serial.txt"
    np.savetxt(path, synthesize(20)[0].read(0, 0, 7200) * 200 + 512, "%d")
    return path


def test_json_follows_the_contract(log_file):
    result = json.loads(nabz(log_file, "--fs", 360, "--json").stdout)
    true_s = synthesize(20)[1].time_s
    assert (result["file"], result["fs"], result["duration_s"]) == (str(log_file), 360, 20)
    assert [beat["time_s"] for beat in result["beats"]] == pytest.approx(true_s, abs=0.01)
    assert {beat["label"] for beat in result["beats"]} <= set("NSVFQ")
    assert result["summary"]["beats"] == len(true_s)


def test_an_rr_list_starts_at_zero_and_has_no_lead(rr_file):
    result = json.loads(nabz(rr_file, "--json").stdout)
    assert (result["fs"], result["lead"], result["beats"][0]["time_s"]) == (None, None, 0)
    [pause] = result["episodes"]
    assert (pause["kind"], pause["start_s"], pause["end_s"]) == ("pause", 32, 35.6)


def test_text_is_for_reading(rr_file):
    text = nabz(rr_file).stdout
    assert "beat times only" in text
    assert "Beats       82" in text
    assert "Pause: 1, 3.6 s in all, at 0:00:32" in text


def test_a_refused_file_gets_one_line_and_the_others_are_still_analysed(rr_file, log_file):
    run = nabz(log_file, "no\nsuch.csv", rr_file, "--json")
    no_rate, no_file = run.stderr.splitlines()
    assert run.exit_code == 2
    assert "sampling rate" in no_rate and "--fs" in no_rate
    assert "does not exist" in no_file
    assert [json.loads(line)["file"] for line in run.stdout.splitlines()] == [str(rr_file)]


def test_a_flat_line_is_a_result_that_says_why(tmp_path):
    (tmp_path / "flat.txt").write_text("512\n" * 3600)
    run = nabz(tmp_path / "flat.txt", "--fs", 360)
    assert run.exit_code == 0
    assert "No beats were found: the signal is a flat line." in run.stdout


@pytest.mark.parametrize("detector", DETECTORS[1:])
def test_a_papers_detector_can_be_chosen(log_file, detector):
    result = json.loads(nabz(log_file, "--fs", 360, "--detector", detector, "--json").stdout)
    assert result["model_version"].startswith(detector)
    assert len(result["beats"]) == pytest.approx(len(synthesize(20)[1]), abs=1)


@pytest.mark.parametrize("options", [("--fs", "nan"), ("--fs", 0), ("--fs", 360, "--lead", "V9")])
def test_a_bad_option_is_named(log_file, options):
    run = nabz(log_file, *options)
    assert run.exit_code == 2
    assert "--fs" in run.stderr or "V9" in run.stderr


def test_a_wfdb_record_is_read_on_mlii_wherever_that_is(data_dir):
    result = json.loads(nabz(data_dir / "mitdb" / "114.hea", "--json").stdout)
    assert (result["lead"], result["fs"]) == ("MLII", 360)
    assert len(result["beats"]) == pytest.approx(1879, abs=3)
