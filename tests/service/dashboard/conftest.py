"""The dashboard is tested in headless Chromium, against a real service."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.programs import require

OFFLINE_FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = require("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[f"--disable-{flag}" for flag in OFFLINE_FLAGS])


@pytest.fixture
def page(browser):
    """A tab, which must meet no script error and ask only one host for anything. Only loopback can be reached."""
    errors, hosts = [], set()
    with browser.new_context() as context:
        context.route(lambda url: urlsplit(url).hostname != "127.0.0.1", lambda route: route.abort())
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: is_fault(line.text) and errors.append(line.text))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        yield page
    assert errors == []
    assert len(hosts) == 1


def is_fault(logged):
    """A polling loop logs its errors and goes on, so a bug in one shows only in the console."""
    is_bug = logged.startswith(("TypeError", "RangeError", "ReferenceError")) and "fetch" not in logged
    return "Content Security" in logged or (is_bug and "network error" not in logged)
