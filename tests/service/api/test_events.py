import csv
from itertools import islice

import pytest

from cutplane.models import BoundsEvent
from tests.support.jobs import Gate, assert_sound, egg, egg_job, statuses
from tests.support.nginx import behind_nginx
from tests.support.oracles import serving
from tests.support.service import parse_events


@pytest.fixture(scope="module")
def solved(service):
    with serving(egg) as oracle:
        job = service.solve(egg_job(oracle.url))
    return job, list(service.events(job["id"]))


def test_a_late_reader_gets_the_whole_story(solved):
    job, events = solved
    assert_sound(events)
    assert statuses(events) == ["queued", "running", "optimal"]
    assert events[-1][2] == {"status": "optimal", "done": True, "message": job["message"]}
    assert all(events[-2][2][name] == job[name] for name in ("oracle_calls", "lower_bound", "upper_bound", "gap"))


def test_a_reader_continues_where_it_left_off(service, solved):
    job, events = solved
    path = f"/v1/jobs/{job['id']}/events"
    assert list(service.events(job["id"], after=4)) == events[4:]
    assert list(parse_events(service.api.get(f"{path}?last_event_id=7").text.splitlines())) == events[7:]
    # A browser reconnects to the same URL, with the header.
    assert service.api.get(f"{path}?last_event_id=7", headers={"Last-Event-ID": str(len(events))}).status_code == 204
    assert service.api.get(path, headers={"Last-Event-ID": "1-0"}).status_code == 422


def test_history_is_the_bounds_events(service, solved):
    job, events = solved
    bounds = [data for _, kind, data in events if kind == "bounds"]
    assert service.api.get(f"/v1/jobs/{job['id']}/history").json() == {"history": bounds}
    reply = service.api.get(f"/v1/jobs/{job['id']}/history?format=csv")
    assert reply.headers["content-type"].startswith("text/csv")
    rows = list(csv.DictReader(reply.text.splitlines()))
    assert list(rows[0]) == list(BoundsEvent.model_fields)
    assert [{name: float(cell) if cell else None for name, cell in row.items()} for row in rows] == bounds


def test_a_deletion_closes_the_stream(service):
    with serving(Gate(1)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        stream = service.events(job_id)
        assert statuses(islice(stream, 2)) == ["queued", "running"]
        assert service.api.delete(f"/v1/jobs/{job_id}").status_code == 204
        assert statuses(stream) == []


def test_events_and_keep_alives_pass_nginx_while_the_oracle_thinks(service, tmp_path):
    """nginx is left to buffer and compress, and the job cannot end, so whatever arrives was not held back."""
    with behind_nginx(service, tmp_path) as proxied, serving(gate := Gate(4)) as oracle:
        job_id = service.submit(egg_job(oracle.url))
        with proxied.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
            lines, early = stream.iter_lines(), []
            oracle.wait_for_call(4)
            while not early or not early[-1].startswith(":"):
                early.append(next(lines))
            assert "event: bounds" in early and not service.job(job_id)["done"]
            gate.open()
            assert list(parse_events([*early, *lines])) == list(service.events(job_id))
