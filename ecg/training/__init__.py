"""Training. A model `some-name` is the module `some_name` here that has

    def train(data_dir: Path, seed: int, log: Log) -> Weights

and `nabz train` saves those arrays as `some-name.npz`, for `ecg.classify.store.load` to read.
A module imports PyTorch only inside its functions, so the rest work without it.
"""

import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path

from ecg.classify.store import Weights

Log = Callable[[str], None]
Trainer = Callable[[Path, int, Log], Weights]


def trainers() -> dict[str, Trainer]:
    """Every model's name and the function that trains it."""
    names = sorted(m.name for m in pkgutil.iter_modules(__path__) if m.name[0] != "_")
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    return {name.replace("_", "-"): m.train for name, m in modules.items() if hasattr(m, "train")}
