"""The list of jobs, the comparison, and the description of the API."""

import pytest
from playwright.sync_api import expect

from tests.support.dashboard import MARKUP, PHONE, disc_job, fits_the_screen, press
from tests.support.oracles import disc, serving


@pytest.fixture
def solved(service):
    """Solves a short job with these fields, and returns its id."""
    with serving(disc) as server:
        yield lambda **fields: service.solve(disc_job(server.url, stop={"max_oracle_calls": 3}, **fields))["id"]


def test_searches_beyond_the_first_page_and_deletes_once_confirmed(page, service, solved):
    doomed, kept = (solved(name=f"Älteste {name}") for name in (MARKUP, "kept"))
    for _ in range(50):
        solved()
    page.goto(service.url)
    names = page.locator(".jobs td a")
    expect(names).to_have_count(50)
    page.get_by_label("Search", exact=True).fill(doomed[:10])
    expect(names).to_have_text([f"Älteste {MARKUP}"])
    page.get_by_label("Search", exact=True).fill("älteste")
    expect(names).to_have_text(["Älteste kept", f"Älteste {MARKUP}"])

    page.get_by_label(f"Select Älteste {MARKUP}").check()
    dialog = page.get_by_role("dialog")
    press(page, "Delete…")
    expect(dialog.locator("li bdi")).to_have_text([f"Älteste {MARKUP}"])
    press(dialog, "Keep")
    press(page, "Delete…")
    assert service.api.get(f"/v1/jobs/{doomed}").status_code == 200
    press(dialog, "Delete")
    expect(names).to_have_text(["Älteste kept"])
    assert [service.api.get(f"/v1/jobs/{job_id}").status_code for job_id in (doomed, kept)] == [404, 200]

    names.click()
    expect(page.locator(".job-id")).to_have_text(kept)
    press(page, "Delete…")
    press(dialog, "Delete")
    expect(page.get_by_label("Search", exact=True)).to_be_visible()
    assert service.api.get(f"/v1/jobs/{kept}").status_code == 404


def test_a_phone_shows_each_jobs_status(page, service, solved):
    solved(name="a name that is much too long for the screen of a phone " * 3)
    page.set_viewport_size(PHONE)
    page.goto(service.url)
    expect(page.locator(".jobs .badge").first).to_be_in_viewport(ratio=1)
    assert fits_the_screen(page)


def test_the_comparison_gives_each_series_a_name_of_its_own(page, service, solved):
    jobs = [(MARKUP, "auto"), ("twin", "level"), ("twin", "kelley"), ("twin", "kelley")]
    ids = [solved(name=name, method=method) for name, method in jobs]
    page.goto(f"{service.url}/#/compare/{','.join(ids)}")
    names = [MARKUP, "twin (level)", f"twin ({ids[2][:8]})", f"twin ({ids[3][:8]})"]
    expect(page.locator(".u-legend bdi")).to_have_text(names * 2)
    bounds = page.locator(".chart").last
    bounds.get_by_text("twin (level)").click()
    expect(bounds.locator(".u-series.u-off")).to_have_count(2)  # its upper and its lower bound


def test_the_api_can_be_read_and_tried_with_no_network(page, service):
    page.goto(f"{service.url}/docs")
    paths = service.api.get("/openapi.json").json()["paths"]
    expect(page.locator(".opblock")).to_have_count(sum(map(len, paths.values())))
    page.get_by_text("List Methods").click()
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"methods"')
