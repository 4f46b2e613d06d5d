"""Every road by which a reply reaches a job takes the JSON of other languages."""

import json
import random

import pytest
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

import cutplane
from cutplane.kit.hosting import running
from tests.support.dialects import Jsonlite, Matlab
from tests.support.oracles import DISC_PROBLEM, Tickets, disc, serving


def in_dialect(dialect, reply):
    plain = json.loads(json.dumps(reply, default=lambda array: array.tolist()))
    return dialect(random.Random(0), {"feasible": ("cuts", "point", "declined")}).write(plain)


def hesitant(query):
    return {"declined": "busy"} if query["call"] == 2 else disc(query)


def journal(service, job_id):
    return [(call["query"], call["reply"]) for call in service.api.get(f"/v1/jobs/{job_id}/calls").json()["calls"]]


@pytest.mark.parametrize("dialect", [Jsonlite, Matlab])
def test_a_url_a_ticket_and_a_queue_store_the_clean_journal(service, dialect):
    def submit(**oracle):
        job = {"problem": DISC_PROBLEM, "oracles": [{"kind": "separation", **oracle}], "stop": {"absolute_gap": 0.01}}
        return service.submit(in_dialect(dialect, job))

    def foreign(query):
        return in_dialect(dialect, hesitant(query))

    with serving(hesitant, Tickets(foreign, calls={3}), foreign) as server:
        clean, ticketed = (service.finish(submit(url=url)) for url in server.urls[:2])
        report = cutplane.check(DISC_PROBLEM, {"kind": "separation", "url": server.urls[2]}, calls=20)
    assert clean["status"] == "optimal" and [finding.name for finding in report.findings] == ["declined"]

    queued = submit(queue=dialect.__name__, batch=4)
    while not service.job(queued)["done"]:
        if (taken := service.api.post(f"/v1/queues/{dialect.__name__}/take", params={"wait": 0.1})).status_code == 200:
            answers = in_dialect(dialect, {"answers": list(map(hesitant, taken.json()["queries"]))})
            service.api.put(f"/v1/jobs/{queued}/calls/{taken.json()['call']}", json=answers).raise_for_status()
    assert journal(service, ticketed["id"]) == journal(service, queued) == journal(service, clean["id"])


@pytest.mark.parametrize("box", [lambda value: value, lambda value: [value]], ids=["unboxed", "boxed"])
def test_a_umbridge_model_of_one_input(service, box):
    async def respond(request):
        [[x]] = (await request.json()).get("input", [[0]])
        replies = {
            "InputSizes": {"inputSizes": box(1)},
            "ModelInfo": {"support": {"Gradient": box(True)}},
            "Evaluate": {"output": box((x - 1) ** 2 + 3)},
            "Gradient": {"output": box(box(2 * (x - 1)))},
        }
        return JSONResponse(replies[request.path_params["route"]])

    with running(Starlette(routes=[Route("/{route}", respond, methods=["POST"])])) as url:
        oracle = {"kind": "subgradient", "url": url, "protocol": "umbridge", "model": "forward"}
        job = service.solve({"problem": {"dimension": 1, "lower": -2, "upper": 2}, "oracles": [oracle]})
    assert (job["status"], job["objective"]) == ("optimal", pytest.approx(3, abs=1e-5)), job["message"]
