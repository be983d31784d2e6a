import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ecg

CALL = """
import numpy as np
from ecg.rhythm.intervals import typical_rr_s
assert typical_rr_s(np.ones(30)).sum() == 30
"""


@pytest.mark.slow
def test_the_web_app_is_imported_without_numba_or_the_training_code():
    code = """
import importlib, pkgutil, sys, webapp
for module in pkgutil.walk_packages(webapp.__path__, "webapp."):
    if not module.name.endswith("__main__") and ".cli" not in module.name:
        importlib.import_module(module.name)
assert not {"numba", "ecg.training", "ecg.evaluation"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_compiled_code_runs_from_a_read_only_install_with_no_home(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__", "*.npz")
    package = shutil.copytree(Path(ecg.__file__).parent, tmp_path / "ecg", ignore=skipped)
    # A file where the cache's folder would go stops even root from making it.
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    kept = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env = kept | {"HOME": os.devnull, "PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", CALL], check=True, cwd=tmp_path, env=env)
    assert not list(tmp_path.rglob("*.nbi"))
