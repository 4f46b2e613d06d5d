"""What a job's page says of its calls, its oracles, its rules and its result."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import cutplane
from tests.support.cases import plain
from tests.support.dashboard import MARKUP, PHONE, disc_job, fits_the_screen, press
from tests.support.journals import append_calls
from tests.support.oracles import Http, bowl, disc, failing, serving, slowly
from tests.support.partial_cases import Terms
from tests.support.takers import working

SQUARE = {"dimension": 2, "lower": -2, "upper": 3, "names": ["width", "depth"]}


def show(page, service, job, route=""):
    page.goto(f"{service.url}/#/jobs/{job['id']}{route}")


def unfold_calls(page):
    page.get_by_text("Calls, in the order answered").click()


def cells(page, table, containing):
    return page.locator(f"{table} tr", has_text=containing).locator("td")


def figure(locator):
    return float(locator.inner_text().replace("−", "-"))


def solve_function(service, handler, problem=SQUARE, **fields):
    with serving(handler) as server:
        return service.solve({"problem": problem, "oracles": [{"kind": "subgradient", "url": server.url}], **fields})


def test_a_contradiction_links_to_the_calls_that_show_it(page, service):
    def flipped(query):
        return bowl(query) | {"subgradient": -bowl(query)["subgradient"]}

    declining = failing(flipped, {"declined": MARKUP}, call=2)
    job = solve_function(service, declining, SQUARE | {"start": [2, 1], "names": [MARKUP, "depth"]})
    page.set_viewport_size(PHONE)
    show(page, service, job)
    alert = page.locator(".messages .bad")
    expect(alert).to_have_text(job["message"])
    expect(page.locator(".messages")).to_contain_text("The lower bound is not certified")
    unfold_calls(page)
    expect(page.locator(".call-table tr", has=page.locator(".badge.declined"))).to_contain_text(f"declined {MARKUP}")
    expect(page.locator(".plane circle.declined")).to_have_count(1)

    for _ in range(2):  # the second time, the address does not change
        alert.get_by_role("link", name="call 1", exact=True).click()
        expect(page.locator(".opened")).to_be_in_viewport()
    expected = [f"({MARKUP} = 2, depth = 1)", "2.5", f"({MARKUP} = −3, depth = −1)"]
    expect(page.locator(".details dd")).to_have_text(expected)
    with page.expect_download() as download:
        press(page, "Whole call")
    assert json.loads(download.value.path().read_text())["reply"] == {"value": 2.5, "subgradient": [-3, -1]}
    expect(page.locator("main img")).to_have_count(0)
    assert fits_the_screen(page)


def test_a_partial_answer_names_its_terms(page, service):
    settings, answer = Terms(np.random.default_rng(0), 40, 2).oracle(np.arange(40))
    with serving(lambda query: plain(answer(query))) as server:
        job = service.solve({"problem": SQUARE, "oracles": [settings | {"url": server.url}]})
    asked = server.queries[0]["components"]
    show(page, service, job, "/calls/1")
    expect(page.locator(".opened")).to_contain_text(f"{len(asked)} components only")
    expect(page.locator(".details dt")).to_contain_text([f"component {index + 1}" for index in asked])


def test_lists_of_calls_are_linked_and_a_failed_call_is_explained(page, service):
    text = "calls 1, 2 and 9 of 20 calls; inherited call 4; recall 5; call 2, 7 s"
    with serving(failing(disc, Http(400, text.encode()), call=3)) as server:
        job = service.solve(disc_job(server.url, method="ellipsoid"))
    show(page, service, job)
    links = page.locator(".messages a")
    expect(links).to_have_text(["call 3", "calls 1", "2", "9", "call 2"])
    links.first.click()
    expect(page.get_by_text("Call 3 has no stored answer")).to_be_in_viewport()
    links.nth(2).click()
    expect(page.locator(".opened td").first).to_have_text("2")


def test_pages_through_100_000_calls_and_shortens_huge_ones(page, service):
    job = solve_function(service, bowl, {"dimension": 2000, "lower": 0, "upper": 1}, stop={"max_oracle_calls": 1})
    sparse = {"indices": [7], "values": [1.0]}
    small = [(number, {"x": sparse}, {"value": number, "subgradient": sparse}) for number in range(2, 99_998)]
    component = {"value": 1, "subgradient": np.full(2000, 1 / 3)}
    huge = [(number, {"x": np.ones(2000)}, {"components": [component] * 60}) for number in range(99_998, 100_001)]
    append_calls(service, job["id"], small + huge)
    sizes = []
    page.on("response", lambda response: sizes.append(int(response.headers.get("content-length", 0))))
    show(page, service, job)
    unfold_calls(page)
    rows = page.locator(".call-table tbody tr")

    expect(page.locator(".range")).to_have_text("1–20 of 100,000")
    press(page, "Next")
    expect(rows.first).to_contain_text("(x[7] = 1, any others 0)value 21;")
    press(page, "Last")
    expect(rows.last).to_contain_text("100000")
    expect(rows.last).to_contain_text("and 1,996 more nonzero)value 60, the sum of 60 components")
    expect(rows).to_have_count(20)
    rows.last.get_by_role("link").click()
    expect(page.locator(".details dd").last).to_have_text("10 more components")
    page.get_by_label("Go to call").fill("54321")
    page.keyboard.press("Enter")
    expect(page.locator(".opened")).to_contain_text("value 54321;")
    expect(page.locator(".range")).to_have_text("54,321–54,340 of 100,000")
    assert max(sizes) < 200_000


def test_shows_the_id_the_rules_the_target_and_the_time_of_each_oracle(page, service):
    quick = cutplane.oracle("separation")(lambda x: disc({"x": x}))
    slow = cutplane.oracle("subgradient")(lambda x: slowly(bowl, 0.05)({"x": x}))
    oracles = [
        {"kind": "separation", "queue": "quick"},
        {"kind": "subgradient", "name": MARKUP, "queue": "slow", "variables": [1], "weight": 2},
    ]
    stop = {"relative_gap": 0.01, "max_seconds": 600}
    with working(service, "quick", quick), working(service, "slow", slow):
        job = service.solve({"problem": SQUARE | {"constant": 50}, "oracles": oracles, "stop": stop})
    show(page, service, job)
    expect(page.locator(".job-id")).to_have_text(job["id"])
    assert figure(page.locator(".relative-gap dd")) == pytest.approx(job["gap"] / job["objective"], rel=0.01)
    expect(cells(page, ".stopping", "Relative gap")).to_have_text(["Relative gap", "0.01", re.compile("."), "met"])
    expect(cells(page, ".stopping", "Running time").nth(1)).to_have_text("10 min")

    chart = page.locator(".card", has_text="Gap, log scale")
    area = chart.locator(".u-over")
    area.hover(position={"x": area.bounding_box()["width"] - 2, "y": 20})
    target = chart.locator(".u-series", has_text="Target").locator(".u-value")
    expect(target).not_to_be_empty()
    assert figure(target) == pytest.approx(0.01 * job["objective"], rel=0.01)

    totals = service.api.get(f"/v1/jobs/{job['id']}/oracles").json()["oracles"][1]
    slow_row = cells(page, ".oracles", MARKUP)
    expect(slow_row.nth(6)).to_have_text(str(totals["calls"]))
    assert slow_row.all_inner_texts()[:5] == [MARKUP, "subgradient", "queue slow", "depth", "2"]
    each, unit = slow_row.nth(8).inner_text().split()
    assert float(each) * {"ms": 1e-3, "s": 1}[unit] == pytest.approx(totals["seconds"] / totals["calls"], rel=0.01)


@pytest.mark.parametrize("variables", [[0, 1], [1, 0], [1]])
def test_the_plane_has_axes_and_never_shows_a_rejected_point_as_accepted(page, service, variables):
    def pull(query):
        offset = np.array(query["x"]) - [2, 2.5]
        return {"value": offset @ offset, "subgradient": 2 * offset}

    with serving(pull, disc) as server:
        oracles = [{"kind": "subgradient", "url": server.urls[0]}]
        oracles.append({"kind": "separation", "url": server.urls[1], "variables": variables})
        job = service.solve({"problem": SQUARE, "oracles": oracles, "method": "kelley", "stop": {"relative_gap": 1e-2}})
    show(page, service, job)
    expect(page.get_by_text(f"{job['oracle_calls']} of {job['oracle_calls']} calls")).to_be_visible()
    expect(page.locator(".plane .axis-name")).to_have_text(["width", "depth"])

    def points(verdict):
        """Where the dots are, read off the ticks."""
        scales = []
        for axis in "xy":
            ticks = page.locator(f".plane .{axis}-tick").all()
            values = [float(tick.text_content().replace("−", "-")) for tick in ticks]
            scales.append(np.polyfit([float(tick.get_attribute(axis)) for tick in ticks], values, 1))
        dots = page.locator(f".plane circle.{verdict}")
        pixels = np.array(dots.evaluate_all("dots => dots.map(dot => [dot.cx.baseVal.value, dot.cy.baseVal.value])"))
        return np.column_stack([np.polyval(scale, pixels[:, axis]) for axis, scale in enumerate(scales)])

    assert np.linalg.norm(points("accepted")[:, variables], axis=1).max() <= 1 + 1e-5
    assert np.linalg.norm(points("rejected")[:, variables], axis=1).min() >= 1 - 1e-5
    assert points("best")[0] == pytest.approx(job["x"], abs=1e-5)


def test_shows_rays_bounds_further_points_and_their_combination(page, service):
    def pricing(query):
        """For the hull of three points, extended for ever to the right."""
        direction = np.array(query["direction"])
        if direction[0] > 1e-9:
            return {"ray": [1, 0], "tag": MARKUP}
        best, *others = sorted([[0, 0], [-1, 2], [-3, 3]], key=lambda point: -direction @ point)
        return {"point": best, "bound": direction @ best, "points": [{"point": point} for point in others]}

    problem = {"dimension": 2, "sense": "maximize", "objective": [1, 1], "constraints": [{"a": [1, 0], "upper": 4}]}
    with serving(pricing) as server:
        job = service.solve({"problem": problem, "oracles": [{"kind": "optimization", "url": server.url}]})
    show(page, service, job)
    ray = cells(page, ".combination", ", ray")
    expect(ray).to_have_text(["oracle 0", "7", re.compile(r"call \d+, ray"), MARKUP])  # (4, 3) = (-3, 3) + 7 (1, 0)
    unfold_calls(page)
    expect(page.locator(".call-table")).to_contain_text(re.compile(r"bound \S+; 2 further points; point"))
    expect(page.locator(".plane circle.accepted")).to_have_count(3)
    ray.get_by_role("link").click()
    expect(page.locator(".opened")).to_contain_text("unbounded along (x[0] = 1, x[1] = 0)")


def test_marks_integer_variables_and_an_uncertified_bound(page, service):
    job = solve_function(service, bowl, SQUARE | {"integer": [0]}, stop={"absolute_gap": 0.01})
    show(page, service, job)
    expect(page.locator(".page-head")).to_contain_text("2 variables (1 integer)")
    expect(page.locator(".solution td:first-child")).to_have_text(["width integer", "depth"])
    expect(page.locator(".messages .note")).to_contain_text("continuous relaxation")
    expect(page.locator(".figures .gap dt")).to_have_text("Gap, not certified")


def test_says_what_no_worker_supports(page, service):
    job = solve_function(service, bowl, stop={"max_oracle_calls": 1})
    with service.redis() as redis:
        redis.hset(f"cutplane:job:{job['id']}", "needs", "format 99")
    service.control(job["id"], "resume")
    show(page, service, job)
    expect(page.locator(".waiting")).to_contain_text("Waiting for a worker: no running worker supports format 99")
    service.control(job["id"], "cancel")
