"""The doctor's page in the system's Chromium."""

import shutil

from playwright.sync_api import Page, Playwright

from benchmarks.harness import Site


def doctors_page(playwright: Playwright, site: Site) -> Page:
    context = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    ).new_context()
    cookies = site.signed_in().cookies.get_dict()
    context.add_cookies([{"name": n, "value": str(v), "url": site.url} for n, v in cookies.items()])
    return context.new_page()
