import shutil
import subprocess
from pathlib import Path

import pytest

FIRMWARE = Path(__file__).parents[2] / "device_firmware"


@pytest.fixture(scope="session")
def build_dir():
    """Holds `board`, the sketch built for this computer, and `detect`, its detector alone."""
    if not all(map(shutil.which, ("make", "cc", "g++"))):
        pytest.skip("needs make and compilers for C and C++")
    subprocess.run(["make", "-s", "-C", FIRMWARE, "host"], check=True)
    return FIRMWARE / "build"


@pytest.fixture
def board(build_dir):
    """Runs the sketch on console lines and samples, and returns what it printed."""

    def run(lines, speed=50):
        text = "".join(f"{line}\n" for line in lines)
        command = [build_dir / "board", str(speed)]
        return subprocess.run(
            command, input=text, text=True, capture_output=True, timeout=180
        ).stdout

    return run
