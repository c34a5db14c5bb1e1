import os
import shutil

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium: the program that JGEO_BROWSER names, or else one on the path."""
    program = os.environ.get("JGEO_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)
    if program is None:
        pytest.skip("Chromium is not on the path; install it, or name its program in JGEO_BROWSER")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        software = ["--enable-unsafe-swiftshader"]  # WebGL without a graphics card
        yield driver.chromium.launch(executable_path=program, args=software)
