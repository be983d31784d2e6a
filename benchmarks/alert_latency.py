"""From the request that meets an alert rule to the alert in the doctor's open inbox.

    python -m benchmarks.alert_latency

Each device sends 31 bpm through /store until the next beat will make it 30 s. The clock starts
before that beat's request, and stops at the frame in which Chromium draws the alert. The last line
is the floor in the same run: reloading the inbox by hand.
"""

import http.client
import random
import time

from playwright.sync_api import sync_playwright

from benchmarks.browser import doctors_page
from benchmarks.harness import percentiles_ms, serving, wait_until_idle

# With one more, which warms the server up, they fill the inbox's first page.
MEASURED = 24
SAMPLES = [round(360 * (1 + beat * 60 / 31)) for beat in range(17)]
_OBSERVER = """() => {
    window.drawn = {};
    new MutationObserver(() => requestAnimationFrame(() => {
        for (const link of document.querySelectorAll("#inbox a[href^='/patients/']")) {
            drawn[link.pathname.split("/")[2]] ??= Date.now() / 1000;
        }
    })).observe(document.getElementById("inbox"), { childList: true });
}"""


def main() -> None:
    inbox_s, reload_s = [], []
    with serving(MEASURED + 1) as site, sync_playwright() as playwright:
        page = doctors_page(playwright, site)
        page.goto(f"{site.url}/alerts")
        page.evaluate(_OBSERVER)

        def send(key: str, sample: int) -> None:
            device = http.client.HTTPConnection("127.0.0.1", site.port)
            device.request("GET", f"/d/{key}/store/{sample}")
            assert device.getresponse().read() == b"OK"
            device.close()

        for i, sensor in enumerate(site.sensors):
            for sample in SAMPLES[:-1]:
                send(sensor.key, sample)
            if i <= 1:
                wait_until_idle(site, 30)
            # At no fixed phase of the sweep.
            time.sleep(1.5 + random.random())
            drawn = f"drawn['{sensor.patient_id}']"
            assert page.evaluate(drawn) is None, "The alert came before its rule was met"
            sent_at = time.time()
            send(sensor.key, SAMPLES[-1])
            while page.evaluate(drawn) is None:
                assert time.time() - sent_at < 120, "No alert"
                time.sleep(0.25)
            inbox_s.append(page.evaluate(drawn) - sent_at)
        for _ in range(MEASURED):
            began_at = time.time()
            page.reload()
            reload_s.append(time.time() - began_at)
            time.sleep(0.5)
    print("In the inbox:      ", percentiles_ms(inbox_s[1:]))
    print("Reloading the page:", percentiles_ms(reload_s))


if __name__ == "__main__":
    main()
