"""One stream for many jobs."""

import json
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from itertools import takewhile

import pytest

from cutplane.client.events import JobStatusEvent, follow_jobs
from cutplane.connection import Connection
from service.store.script import BOUNDS_THROTTLE_SECONDS
from tests.support.jobs import egg, egg_job
from tests.support.oracles import serving
from tests.support.service import PATIENCE, Service, eventually

ALICE, BOB, CAROL = (f"the-key-of-{name}" for name in ("alice", "bob", "carol"))
BRIEF = {"max_oracle_calls": 2}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    settings = {"api_keys": f"{ALICE},{BOB},{CAROL}", "lease_seconds": 2, "jobs_per_worker": 4}
    with Service(tmp_path_factory.mktemp("many"), **settings) as service:
        service.api.headers["Authorization"] = f"Bearer {ALICE}"
        yield service


@pytest.fixture(scope="module")
def oracle():
    with serving(egg) as server:
        yield server


@contextmanager
def opened(api, **params):
    """Yields an iterator over (kind, data), once the service is listening."""

    def events(lines):
        for line in lines:
            assert time.monotonic() < deadline, "the stream has only been kept alive"
            if line.startswith("event: "):
                yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))

    deadline = time.monotonic() + 2 * PATIENCE
    with api.stream("GET", "/v1/events", params=params) as stream:
        assert stream.status_code == 200, stream.read()
        lines = stream.iter_lines()
        assert next(lines).startswith(":")
        yield events(lines)


def until_done(events, *job_ids):
    """Each job's events, as its own stream would have them, until these are done."""
    seen, left = defaultdict(list), set(job_ids)
    while left:
        kind, data = next(events)
        job_id, _ = data.pop("job_id"), datetime.fromisoformat(data.pop("time"))
        seen[job_id].append((kind, data))
        if data.get("done"):
            left.discard(job_id)
    return seen


def own_events(service, job_id):
    return [(kind, data) for _, kind, data in service.events(job_id)]


def test_an_earlier_job_gives_its_latest_events_and_a_later_one_all(locked, oracle):
    oldest = locked.solve(egg_job(oracle.url, stop=BRIEF))["id"]
    time.sleep(4 * BOUNDS_THROTTLE_SECONDS)  # its bounds are announced with a delay
    earlier = locked.solve(egg_job(oracle.url, stop=BRIEF))
    with opened(locked.api) as events, opened(locked.api, catch_up=False) as only_new:
        caught_up = until_done(events, oldest, earlier["id"])
        assert caught_up[earlier["id"]] == own_events(locked, earlier["id"])[-2:]
        later = locked.solve(egg_job(oracle.url))["id"]
        assert until_done(events, later)[later] == own_events(locked, later)
        new = until_done(only_new, later)
        assert new[later] == own_events(locked, later) and oldest not in new

        known = len(own_events(locked, earlier["id"]))
        locked.control(earlier["id"], "resume", stop={"absolute_gap": 0.1})
        finished = locked.finish(earlier["id"])
        assert until_done(events, earlier["id"])[earlier["id"]] == own_events(locked, earlier["id"])[known:]
    with opened(locked.api, job=earlier["id"]) as events:
        assert next(events)[1]["time"] == finished["updated_at"]


def test_named_jobs_and_tokens(locked, oracle):
    one, two, other = (locked.solve(egg_job(oracle.url, stop=BRIEF))["id"] for _ in range(3))
    paths = ("/v1/events/token", f"/v1/events/token?job={two},{one}", f"/v1/jobs/{one}/token")
    for_all, for_both, for_one = (locked.api.post(path).json()["token"] for path in paths)
    with locked.client() as browser, locked.client(BOB) as bob:
        for token, named in ((for_all, [one, two]), (for_both, [one, two]), (for_one, [one])):
            with opened(browser, token=token, job=named) as events:
                assert until_done(events, *named).keys() == set(named)
        with opened(browser, token=for_all) as events:
            until_done(events, one, two, other)
        for token, named in (("", []), (for_both, []), (for_both, [one, other]), (for_one, []), (for_one, [one, two])):
            assert browser.get("/v1/events", params={"token": token, "job": named}).status_code == 401
        for path in ("/v1/jobs", f"/v1/jobs/{one}"):
            assert browser.get(path, params={"token": for_all}).status_code == 401
        assert browser.post("/v1/events/token", params={"token": for_all}).status_code == 401

        assert bob.get("/v1/events", params={"job": one}).status_code == 404
        own = bob.post("/v1/jobs", json=egg_job(oracle.url, stop=BRIEF)).json()["id"]
        with opened(bob, job=f"{one},{own}") as events:
            assert until_done(events, own).keys() == {own}
    for bad in ("", one[:8]):
        assert locked.api.get("/v1/events", params={"job": bad}).json()["errors"][0]["field"] == "job"


def test_a_reader_that_falls_behind_skips_to_the_latest(locked):
    job_id = locked.submit(egg_job(None, {"queue": "nobody"}))
    locked.control(job_id, "pause")
    with opened(locked.api, job=job_id) as events, locked.redis() as store:
        until_done(events, job_id)
        store.rpush(f"cutplane:job:{job_id}:events", *(f'bounds {{"iteration":{k}}}' for k in range(5000)))
        locked.control(job_id, "cancel")
        before = takewhile(lambda event: event[1].get("status") != "cancelled", events)
        assert {data["iteration"] for kind, data in before if kind == "bounds"} - {0} == {4999}


def test_a_reader_outlasts_a_break_in_the_notifications(locked, oracle):
    job_id = locked.solve(egg_job(oracle.url, stop=BRIEF))["id"]
    with opened(locked.api, job=job_id) as events, locked.redis() as store:
        until_done(events, job_id)
        listeners = [client for client in store.client_list("pubsub") if (client["sub"], client["psub"]) == ("3", "0")]
        assert sum(store.client_kill_filter(client["id"]) for client in listeners) > 0
        locked.control(job_id, "resume", stop={"absolute_gap": 1})
        assert next(data for _, data in events if data.get("status") == "optimal")["job_id"] == job_id


def test_follows_200_jobs_across_a_restart_and_no_other_keys(locked):
    """To be quick, most of the jobs are stopped while they wait for the worker, whose places are all taken."""
    latest = defaultdict(dict)

    def follow():
        for event in follow_jobs(Connection(locked.url, CAROL, PATIENCE), None):
            latest[event.job_id][isinstance(event, JobStatusEvent)] = event.model_dump(exclude={"job_id", "time"})
            if sum(events.get(True, {}).get("done", False) for events in latest.values()) == 200:
                return

    def submit(api, url, count):
        return [api.post("/v1/jobs", json=egg_job(url, stop=BRIEF)).json()["id"] for _ in range(count)]

    def stop(job_ids, verb):
        assert all(carol.post(f"/v1/jobs/{job_id}/{verb}").is_success for job_id in job_ids)

    def held(query):
        if query["call"] == 2:
            released.wait(3 * PATIENCE)
        return egg(query)

    released = threading.Event()
    with serving(held) as oracle, locked.client(CAROL) as carol:
        ids = submit(carol, oracle.url, 50)
        following = ThreadPoolExecutor().submit(follow)  # never joined, or a failure would hang
        ids += submit(carol, oracle.url, 100)
        others = submit(locked.api, oracle.url, 2)
        stop(ids[10:80], "cancel")
        eventually(lambda: len(latest) == len(ids) and 2 in oracle.calls)
        locked.kill()
        locked.start().await_ready()
        ids += submit(carol, oracle.url, 50)
        others += submit(locked.api, oracle.url, 2)
        stop(ids[80:195], "pause")
        released.set()
        following.result(PATIENCE)

        assert latest.keys() == set(ids)
        jobs = carol.get("/v1/jobs?limit=1000").json()["jobs"]
        assert Counter(job["status"] for job in jobs) == {"limit_reached": 15, "cancelled": 70, "paused": 115}
        for job in jobs:
            assert latest[job["id"]][True] == {name: job[name] for name in ("status", "done", "message")}
            if job["status"] == "limit_reached":
                assert latest[job["id"]][False] == carol.get(f"/v1/jobs/{job['id']}/history").json()["history"][-1]
        for job_id in others:
            locked.finish(job_id)
