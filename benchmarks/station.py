"""Whether a central station keeps up with its waveform patients.

    python -m benchmarks.station [--devices 32]

The age of a tile is the time from a batch's leaving its device until Chromium has drawn the
analysis that includes it. A station that falls behind shows ages
that grow from the first half to the second.
"""

import asyncio
import random
import threading
import time
from collections.abc import Coroutine
from typing import Any

import click
from playwright.sync_api import sync_playwright

from benchmarks.browser import doctors_page
from benchmarks.fleet import PAST_S, RHYTHMS, STAGGER_S, WARM_UP_S, Run, script
from benchmarks.harness import cpu_s, percentiles_ms, serving, wait_until_idle

_NOTE = """() => {
  window.drawn = [];
  document.addEventListener("nabz:station", ({ detail }) => requestAnimationFrame(() => {
    const revisions = Object.entries(detail).map(([id, tile]) => [id, tile.revision]);
    drawn.push([Date.now() / 1000, revisions]);
  }));
}"""


@click.command(help=__doc__)
@click.option("--devices", type=click.IntRange(1, 48), default=32)
@click.option("--seconds", type=click.IntRange(10, 900), default=60)
def main(devices: int, seconds: int) -> None:
    random.seed(0)
    length_s = PAST_S + STAGGER_S + WARM_UP_S + seconds + 10
    with serving(devices) as site, sync_playwright() as playwright:
        fleet = [
            script(sensor, "batch", RHYTHMS[i % len(RHYTHMS)], length_s)
            for i, sensor in enumerate(site.sensors)
        ]
        run = Run(site, fleet, seconds)

        def beside(job: Coroutine[Any, Any, None]) -> None:
            # Playwright has this thread's event loop.
            (thread := threading.Thread(target=asyncio.run, args=[job])).start()
            thread.join()

        beside(run.send_past())
        wait_until_idle(site, 25)
        page = doctors_page(playwright, site)
        page.set_viewport_size({"width": 1920, "height": 1080})
        page.goto(f"{site.url}/station")
        page.evaluate(_NOTE)
        before, ahead_s = sum(cpu_s(site).values()), time.time() - time.monotonic()
        beside(run.go(0, None))
        cores = (sum(cpu_s(site).values()) - before) / (time.monotonic() - run.began)
        page.wait_for_timeout(3000)

        sent_at = {str(device.sensor.patient_id): device.sent_at for device in fleet}
        seen = dict.fromkeys(sent_at, 0)
        ages_s: tuple[list[float], list[float]] = [], []
        for at, tiles in page.evaluate("drawn"):
            for id_, revision in tiles:
                for sent in sent_at[id_][seen[id_] : revision or 0]:
                    if sent > run.began + WARM_UP_S:
                        ages_s[sent > run.ends - seconds / 2].append(at - ahead_s - sent)
                seen[id_] = max(seen[id_], revision or 0)
        print(f"A station of {devices} waveform patients, {seconds} s")
        print(f"  first half:  {percentiles_ms(ages_s[0])}")
        print(f"  second half: {percentiles_ms(ages_s[1])}")
        unseen = sum(len(sent_at[id_]) - seen[id_] for id_ in seen)
        print(f"  {unseen} batches never drawn; the service used {cores:.2f} cores")


if __name__ == "__main__":
    main()
