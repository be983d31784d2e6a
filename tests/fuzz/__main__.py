"""Fuzzes one group of parsers with Atheris: `python -m tests.fuzz TARGET [--seconds 600]`.

An input that raises anything but `InputError` is saved in the output folder, and the run goes on.
One that takes over 20 s or 2 GiB is saved too, and ends the run.

The seconds are CPU time, so a busy machine does not shorten the search.
"""

import argparse
import hashlib
import itertools
import os
import sys
import tempfile
import time
import traceback
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["ecg.readers", "webapp.admin.roster"]):
    import webapp.admin.roster.reading  # noqa: F401
    from tests.fuzz import targets


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=targets.SEEDS)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--out", type=Path, default=Path("fuzz-results"))
    given = parser.parse_args()
    out = given.out / given.target
    (corpus := out / "corpus").mkdir(parents=True, exist_ok=True)
    folder, places = Path(tempfile.mkdtemp(dir=out)), set()
    for number, seed in enumerate(targets.seeds(given.target)):
        (corpus / f"seed-{number}").write_bytes(seed)
        # Loads the libraries now, so that it does not count as an input's time.
        targets.run(given.target, seed, folder)

    ends_at, tried = time.process_time() + given.seconds, itertools.count()

    def one_input(data):
        if time.process_time() > ends_at:
            print(f"Done: {next(tried)} inputs, {len(places)} findings", file=sys.stderr)
            # libFuzzer would take an ordinary exit for a crash.
            os._exit(bool(places))
        next(tried)
        try:
            targets.run(given.target, data, folder)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = type(error), *((frame.filename, frame.lineno) for frame in frames[-3:])
            if place not in places:
                places.add(place)
                saved = out / f"crash-{hashlib.sha256(data).hexdigest()[:12]}"
                saved.write_bytes(data)
                print(f"FOUND {saved}\n{traceback.format_exc(-4)}", file=sys.stderr)

    caps = ["-timeout=20", "-rss_limit_mb=2048"]
    options = [f"-artifact_prefix={out}/", "-max_len=16384"]
    atheris.Setup([sys.argv[0], str(corpus), *caps, *options], one_input)
    atheris.Fuzz()


main()
