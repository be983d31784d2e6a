import pytest

from ecg.evaluation import datasets


@pytest.fixture(scope="session")
def mitdb(data_dir):
    """Loads a record by name, once."""
    loaded = {}
    return lambda name: loaded.setdefault(name, datasets.load(data_dir, "mitdb", name))
