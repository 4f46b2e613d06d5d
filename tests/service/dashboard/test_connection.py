"""The dashboard's link to the service: keys, controls, streams and outages."""

import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import cutplane
from tests.support.dashboard import MARKUP, disc_job, press
from tests.support.jobs import Gate
from tests.support.oracles import Http, bowl, disc, failing, hang, serving
from tests.support.service import Service

KEY, UNUSED_KEY = "key-of-the-tests", "key-with-no-jobs"


@pytest.fixture(scope="module")
def locked(browser, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("dashboard"), api_keys=f"{KEY},{UNUSED_KEY}", lease_seconds=2) as service:
        service.api.headers["Authorization"] = f"Bearer {KEY}"
        yield service


def sign_in(page, key):
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")


def visit(page, service, route=""):
    page.goto(f"{service.url}/#/{route}")
    sign_in(page, KEY)


def expect_whole_history(page, service, job_id):
    history = service.api.get(f"/v1/jobs/{job_id}/history").json()["history"]
    expect(page.locator(".chart").last).to_have_attribute("data-points", str(len(history)))


def test_shows_a_finished_job_without_a_key(page, service):
    with serving(bowl) as server:
        oracles = [{"kind": "subgradient", "url": server.url}]
        job = service.solve({"problem": {"dimension": 2, "lower": 1, "upper": 3}, "oracles": oracles})
    page.goto(f"{service.url}/#/jobs/{job['id']}")
    expect(page.locator("h1 .badge")).to_have_text("optimal")
    expect(page.locator(".solution tbody tr")).to_have_count(2)
    expect(page.locator(".plane circle.accepted")).to_have_count(job["oracle_calls"])
    expect(page.locator(".plane .cut")).to_have_count(job["oracle_calls"])
    assert float(page.locator(".figures .upper dd").inner_text()) == pytest.approx(0.5, abs=1e-5)

    with page.expect_download() as download:
        press(page, "Certificate")
    assert json.loads(download.value.path().read_text()) == service.api.get(f"/v1/jobs/{job['id']}/certificate").json()

    with service.redis() as store:
        store.hset(f"cutplane:job:{job['id']}", "result", json.dumps({"reach": 2.5e6}))
    page.reload()
    expect(page.locator(".messages")).to_contain_text("variables lie between −2,500,000 and 2,500,000")

    service.api.delete(f"/v1/jobs/{job['id']}")
    expect(page.get_by_role("link", name="All jobs")).to_be_visible()


def test_asks_for_a_key_and_helps_when_there_are_no_jobs(page, locked):
    page.goto(locked.url)
    sign_in(page, "wrong")
    expect(page.get_by_role("alert")).to_have_text("That key was not accepted.")
    sign_in(page, UNUSED_KEY)
    command = page.locator(".welcome pre").last.inner_text()
    assert cutplane.JobRequest.model_validate_json(command.split("'")[1]).name == "unit disc"
    press(page, "Forget key")
    expect(page.get_by_label("API key")).to_be_visible()


def test_names_and_messages_stay_text(page, locked):
    with serving(lambda query: Http(400, MARKUP.encode())) as server:
        locked.solve(disc_job(server.url, name=MARKUP))
    visit(page, locked)
    page.get_by_role("link", name=MARKUP).click()
    expect(page.locator("h1 bdi")).to_have_text(MARKUP)
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)


def test_follows_a_live_job_through_its_controls_and_a_restart(page, locked):
    status, calls = page.locator("h1 .badge"), page.locator(".figures .calls dd")
    with serving(failing(disc, hang, call=3)) as server:
        job_id = locked.submit(disc_job(server.url, method="ellipsoid", stop={"max_oracle_calls": 8}))
        visit(page, locked, f"jobs/{job_id}")
        expect(calls).to_have_text("2")
        expect(page.locator(".waiting")).to_contain_text("Waiting for oracle 0, call 3")
        for button, outcome in (("Pause", "paused"), ("Cancel", "cancelled"), ("Resume", "running")):
            press(page, button)
            expect(status).to_have_text(outcome)

        locked.kill()
        expect(page.locator("#offline")).to_be_visible()
        server.handlers[0] = disc
        locked.start()
        expect(status).to_have_text("limit reached")
        expect(page.locator("#offline")).to_be_hidden()

        press(page, "Go further…")
        page.get_by_label("Most calls").fill("1000")
        page.get_by_label("Method").select_option("auto")
        press(page, "Resume")
        expect(status).to_have_text("optimal")
    expect(page.locator(".stopping tr", has_text="Oracle calls")).to_contain_text("1,000")
    page.get_by_text("Calls, in the order answered").click()
    expect(page.locator(".call-table tbody tr")).to_have_count(min(20, locked.job(job_id)["oracle_calls"]))
    expect_whole_history(page, locked, job_id)


def test_compares_more_live_jobs_than_the_browser_has_connections(page, locked):
    with serving(failing(disc, hang, call=3)) as server:
        ids = [locked.submit(disc_job(server.url, name=f"rival {number}")) for number in range(7)]
        visit(page, locked)
        with page.expect_request(re.compile(f"{ids[6]}/events")):
            for number in range(7):
                page.get_by_label(f"Select rival {number}").check()
            press(page, "Compare")
        expect(page.locator(".jobs .badge")).to_have_text(["running"] * 7)
        expect(page.locator(".chart").first).to_have_attribute("data-points", "3")
        for job_id in ids:
            locked.control(job_id, "cancel")
    expect(page.locator(".jobs .badge")).to_have_text(["cancelled"] * 7)


def test_the_list_follows_its_jobs_on_one_stream(page, locked):
    streams = []
    page.on("request", lambda request: "events" in request.url and streams.append(request.url))
    page.add_init_script("performance.now = () => 0")  # so that only events can make the list change
    with serving(gate := Gate(1, 3, handler=disc)) as server:
        visit(page, locked)
        page.get_by_label("Status").select_option("not done")
        job_id = locked.submit(disc_job(server.url, name="followed", method="ellipsoid"))
        row = page.locator(".jobs tr", has_text="followed")
        expect(row.locator(".badge")).to_have_text("running")
        gate.open(1)
        expect(row.locator('[data-title="Calls"]')).to_have_text(re.compile("[12]"))
        locked.control(job_id, "cancel")
        expect(row).to_have_count(0)
        gate.open()
    assert set(streams) == {f"{locked.url}/v1/events?catch_up=false"}


def test_draws_100_000_events(page, locked):
    event = 'bounds {"oracle_calls": %d, "elapsed_seconds": %d, "lower_bound": %r, "upper_bound": 2, "gap": %r}'
    with serving(disc) as server:
        job_id = locked.solve(disc_job(server.url))["id"]
    with locked.redis() as store:  # A job that earned so many would take minutes.
        [events] = store.keys(f"*{job_id}:events")
        store.delete(events)
        store.rpush(events, *(event % (k, k, 2 - 1 / k, 1 / k) for k in range(1, 100_001)))
    visit(page, locked, f"jobs/{job_id}")
    press(page, "Seconds")
    expect(page.locator(".chart").last).to_have_attribute("data-points", "100000")


def test_the_guides_event_source_reads_a_job_with_a_token_through_a_proxys_errors(page, locked):
    guide = (Path(__file__).parents[3] / "docs" / "guides" / "stream.md").read_text()
    [watch] = re.findall(r"```js\n(.*?)```", guide, re.DOTALL)
    with serving(disc) as server:
        path = f"/v1/jobs/{locked.solve(disc_job(server.url))['id']}"
    page.goto(locked.url)
    failures = iter([True, True, False, False, True])  # each request that the snippet makes fails at first

    def proxy(route):
        if next(failures, False):
            route.fulfill(status=502, content_type="text/html", body="<h1>Bad Gateway</h1>")
        else:
            route.continue_()

    page.route(re.compile(path), proxy)
    script = f"""async ([url, token]) => {{
        {watch}
        const seen = [];
        await watch(url, () => token, (bounds) => seen.push(bounds));
        return seen;
    }}"""
    seen = page.evaluate(script, [path, locked.api.post(f"{path}/token").json()["token"]])
    assert seen == locked.api.get(f"{path}/history").json()["history"]
    assert next(failures, None) is None
