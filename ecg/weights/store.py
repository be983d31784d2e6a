"""Trained weights: plain arrays in .npz files, never pickles."""

import hashlib
import io
import os
import zipfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError

Weights = Mapping[str, NDArray[Any]]
SHIPPED = Path(__file__).parent


def path_of(model: str) -> Path:
    """The model's file in NABZ_WEIGHTS_DIR if it is there, else the shipped one."""
    folder = os.environ.get("NABZ_WEIGHTS_DIR")
    if folder and not Path(folder).is_dir():
        raise InputError(f"NABZ_WEIGHTS_DIR is not a folder: {folder}")
    if folder and (own := Path(folder) / f"{model}.npz").is_file():
        return own
    return SHIPPED / f"{model}.npz"


@cache
def load(model: str) -> Weights:
    """Read once per process, so that labels and `digest` always come from the same file."""
    path = path_of(model)
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read the weights in {path}: {error}") from error


@cache
def digest(*models: str) -> str:
    """Eight hex digits that change with any weight of these models."""
    summed = hashlib.sha256()
    for model in models:
        for _, values in sorted(load(model).items()):
            summed.update(values.tobytes())
    return summed.hexdigest()[:8]


def load_copy(name: str, copy: str) -> Weights:
    """One of a file's copies of a model, whose keys are `copy/key`. The unnamed one is `""`."""
    parts = ((key.rpartition("/"), values) for key, values in load(name).items())
    return {key: values for (folder, _, key), values in parts if folder == copy}


def save(path: Path, weights: Weights) -> None:
    """Writes the same bytes for the same weights, and never leaves half a file."""
    partial = path.with_suffix(".partial")
    with zipfile.ZipFile(partial, "w") as archive:
        for name, values in sorted(weights.items()):
            content = io.BytesIO()
            np.save(content, values, allow_pickle=False)
            # A bare ZipInfo has a fixed date, where np.savez may stamp the current time.
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED)
    partial.replace(path)
