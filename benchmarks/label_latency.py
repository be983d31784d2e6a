"""From the request that completes a beat to its label on the doctor's screen, for one device.

    python -m benchmarks.label_latency

The second line is computed, not run: the same beats on a page that asks once a second, as the
thesis's does.
"""

import http.client
import math
import time

from playwright.sync_api import sync_playwright

from benchmarks.browser import doctors_page
from benchmarks.harness import percentiles_ms, serving, wait_until_idle
from ecg.synthetic import synthesize_beats

FS, PAST, MEASURED = 360, 60, 60
# Notes when each beat is first drawn: the frame after the change to the page.
_OBSERVER = """() => {
    window.drawn = {};
    new MutationObserver(() => requestAnimationFrame(() => {
        for (const beat of document.querySelectorAll("#beats li")) {
            drawn[Math.round(beat.dataset.time * 360)] ??= Date.now() / 1000;
        }
    })).observe(document.getElementById("beats"), { childList: true });
}"""


def main() -> None:
    times_s = synthesize_beats(600, rhythm="ventricular_ectopy").time_s[: PAST + MEASURED]
    samples = [round(time_s * FS) for time_s in times_s]
    with serving() as site, sync_playwright() as playwright:
        (sensor,), device = site.sensors, http.client.HTTPConnection("127.0.0.1", site.port)

        def send(sample: int) -> None:
            device.request("GET", f"/d/{sensor.key}/store/{sample}")
            assert device.getresponse().read() == b"OK"

        for sample in samples[:PAST]:
            send(sample)
        page = doctors_page(playwright, site)
        page.goto(f"{site.url}/patients/{sensor.patient_id}/live")
        wait_until_idle(site, 30)
        page.evaluate(_OBSERVER)
        zero, completed_at = time.time() - times_s[PAST - 1], {}
        for previous, sample in zip(samples[PAST - 1 :], samples[PAST:], strict=False):
            time.sleep(max(zero + sample / FS - time.time(), 0))
            completed_at[previous] = time.time()
            send(sample)
        time.sleep(2)
        drawn = page.evaluate("drawn")
    shown_at = {sample: drawn[str(sample)] for sample in completed_at}
    print("Nabz:             ", percentiles_ms([shown_at[s] - t for s, t in completed_at.items()]))
    polled = [math.ceil(shown_at[s]) - t for s, t in completed_at.items()]
    print("If polled each 1 s:", percentiles_ms(polled))


if __name__ == "__main__":
    main()
