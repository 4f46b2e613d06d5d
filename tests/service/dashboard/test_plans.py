"""The views of a result: the plan, its scenarios and duals, and two plans side by side."""

import csv
import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.dashboard import MARKUP, PHONE, fits_the_screen, press
from tests.support.oracles import serving

NAMES = ["=1+1", "007", MARKUP, 'Århus, "north"', *(f"plant[{index}]" for index in range(4, 250))]
LABELS = ["wet", "dry", MARKUP, "mild"]
COSTS = [3.0, 1.0, 4.0, -1.5]


def scenarios(query):
    return {"components": [{"value": cost, "subgradient": np.zeros(len(query["x"]))} for cost in COSTS]}


@pytest.fixture(scope="module")
def jobs(service):
    """Two jobs whose bounds fix their plans. The second has one variable fewer, and the rest in another order."""
    first = dict.fromkeys(NAMES, 0) | {
        "=1+1": 5,
        "007": -2,
        MARKUP: 1e9,
        "plant[9]": 1,
        "plant[10]": 7,
        "plant[11]": 4e-8,
    }
    second = {name: first[name] for name in NAMES[:0:-1]} | {"plant[9]": 0, "plant[20]": 3, "plant[11]": 0}
    with serving(scenarios) as server:

        def solve(name, plan, labels=None):
            x = list(plan.values())
            rows = [{"a": {"indices": [index], "values": [1]}, "upper": 10} for index in (0, 1)]
            rows[1]["name"] = "budget"
            problem = {"dimension": len(x), "names": list(plan), "lower": x, "upper": x, "constraints": rows}
            oracles = [{"kind": "subgradient", "url": server.url, "weight": 2, "labels": labels}]
            return service.solve({"name": name, "problem": problem | {"constant": 100}, "oracles": oracles})

        return solve("before", first), solve("after", second, LABELS)


def saved_csv(page, within):
    with page.expect_download() as download:
        press(within, "CSV")
    return list(csv.reader(download.value.path().read_text("utf-8-sig").splitlines()))


def test_the_plan_comes_first_and_can_be_searched_sorted_and_saved(page, service, jobs):
    job, _ = jobs
    page.goto(f"{service.url}/#/jobs/{job['id']}")
    plan = page.locator(".card", has=page.locator(".solution"))
    names = plan.locator("td:first-child")
    expect(names).to_have_text(["=1+1", "007", MARKUP, "plant[9]", "plant[10]"])
    expect(names.last).to_be_in_viewport()
    expect(plan.locator(".caption")).to_have_text("5 of 250; 245 zeros hidden")
    expect(page.locator(".call-table")).to_be_hidden()

    press(plan, "Value")
    expect(names).to_have_text([MARKUP, "plant[10]", "=1+1", "plant[9]", "007"])
    plan.get_by_label("Search").fill("PLANT")
    press(plan, "Variable")
    expect(names).to_have_text(["plant[9]", "plant[10]"])
    press(plan, "All")
    expect(names).to_have_count(200)
    press(plan, "Show more")
    expect(names).to_have_text(NAMES[4:])

    heading, *rows = saved_csv(page, plan)
    assert heading == ["Variable", "Value"]
    assert [name for name, _ in rows] == ["'=1+1", "'007", *NAMES[2:]]
    assert [float(value) for _, value in rows] == job["x"]
    assert saved_csv(page, page.locator(".terms"))[1] == ["oracle 0", "component 1", "6"]
    page.set_viewport_size(PHONE)
    assert fits_the_screen(page)
    expect(page.locator("main img")).to_have_count(0)


def test_shows_scenarios_and_duals_and_an_early_bound_does_not_flatten_the_chart(page, service, jobs):
    _, job = jobs
    bounds = [(-1e9, None), (-1e9, 120), (105, 116), (111, 114), (113, 113)]
    events = [
        {"oracle_calls": calls, "elapsed_seconds": calls, "lower_bound": lower, "upper_bound": upper, "gap": None}
        for calls, (lower, upper) in enumerate(bounds)
    ]
    with service.redis() as store:
        key = f"cutplane:job:{job['id']}"
        store.hset(key, "result", json.dumps(json.loads(store.hget(key, "result")) | {"duals": [0, -2.5]}))
        store.delete(f"{key}:events")
        store.rpush(f"{key}:events", *(f"bounds {json.dumps(event)}" for event in events))
    page.goto(f"{service.url}/#/jobs/{job['id']}")
    expect(page.locator(".duals td")).to_have_text(["budget", "−2.5", ""])

    terms = page.locator(".terms")
    expect(terms.locator(".caption")).to_contain_text("These 4 add up to 13, and the rest of the objective is 100.")
    for order, leftmost in (("Largest first", [MARKUP, "8"]), ("In order", ["wet", "6"])):
        press(terms, order)
        terms.locator(".u-over").hover(position={"x": 30, "y": 30})
        expect(terms.locator(".u-value")).to_have_text(leftmost)
    assert saved_csv(page, terms)[1:] == [
        ["oracle 0", *pair] for pair in zip(LABELS, ["6", "2", "8", "-3"], strict=True)
    ]

    chart = page.locator(".card", has=page.get_by_role("heading", name="Bounds")).locator(".chart")
    expect(chart).to_have_attribute("data-points", "5")
    expect(chart).to_have_attribute("data-range", "104.1,120.9")  # with a margin of 6%

    page.goto(f"{service.url}/#/jobs/{job['id']}/calls/1")
    expect(page.locator(".details dt")).to_contain_text(LABELS)


def test_the_comparison_shows_how_two_plans_differ(page, service, jobs):
    page.set_viewport_size(PHONE)
    page.goto(f"{service.url}/#/compare/{jobs[0]['id']},{jobs[1]['id']}")
    differences = page.locator(".table-card")
    expect(differences.locator("th button")).to_have_text(["Variable", "before", "after", "Change"])
    expected = [["=1+1", "5", "–", "–"], ["plant[20]", "0", "3", "3"], ["plant[9]", "1", "0", "−1"]]
    expect(differences.locator("td:not(:last-child)")).to_have_text([cell for row in expected for cell in row])
    expect(differences.locator(".caption")).to_have_text("3 of 250; 247 equal hidden")
    assert saved_csv(page, differences)[1:3] == [["'=1+1", "5", "", ""], ["plant[20]", "0", "3", "3"]]
    assert fits_the_screen(page)
