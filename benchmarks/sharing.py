"""How long others wait beside a 60 MB reply, and behind 1,000 waiting jobs of another key, with one worker.

python -m benchmarks.sharing [large] [waiting]
"""

import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from benchmarks.overhead import hosted_apart
from service.store.journal import to_json
from tests.support.jobs import egg, egg_job
from tests.support.oracles import DISC_PROBLEM, Http, Tickets, disc, hang
from tests.support.service import Service, eventually

MB = 10**6
N = 1000
PROBLEM = {"dimension": N, "objective": [1] * N, "lower": -1, "upper": 1}
WAITING_JOBS, PLACES = 1000, 4


def dense_cuts(count):
    return [{"a": a, "b": float(N)} for a in np.random.default_rng(0).normal(size=(count, N))]


def sparse_cuts(count):
    sides = np.random.default_rng(0).uniform(2, 3, count).tolist()
    return [{"a": {"indices": [row % N], "values": [1.0]}, "b": b} for row, b in enumerate(sides)]


def small_job_seconds(client, url):
    started = time.perf_counter()
    job_id = client.post("/v1/jobs", json=egg_job(url, problem=DISC_PROBLEM)).json()["id"]
    assert client.get(f"/v1/jobs/{job_id}?wait=90").json()["status"] == "optimal"
    return time.perf_counter() - started


@contextmanager
def watching_others(service, url, label):
    """Run small jobs and requests throughout, and print the longest of each."""
    over = threading.Event()

    def request_seconds():
        return service.api.get("/v1/jobs?limit=1&status=optimal").elapsed.total_seconds()

    def longest(measure):
        seconds = measure()
        while not over.wait(0.05):
            seconds = max(seconds, measure())
        return seconds

    with service.redis() as redis, ThreadPoolExecutor() as threads:
        redis.config_set("slowlog-log-slower-than", 1000)
        redis.config_set("slowlog-max-len", 10**5)
        redis.slowlog_reset()
        jobs = threads.submit(longest, lambda: small_job_seconds(service.api, url))
        requests = threads.submit(longest, request_seconds)
        started = time.perf_counter()
        try:
            yield
        finally:
            over.set()
        pause = max((entry["duration"] for entry in redis.slowlog_get(10**5)), default=0) / 1e6
        figures = (time.perf_counter() - started, jobs.result(), requests.result(), pause)
        print(f"| {label} |", *(f"{seconds:.2f} |" for seconds in figures), flush=True)


def await_solver(service, job_id, seconds=5):
    """Wait until the answer is stored, and then while the solver reads it."""
    eventually(lambda: service.api.get(f"/v1/jobs/{job_id}/oracles").json()["oracles"])
    service.job(job_id, wait=seconds)


def large_values():
    shapes = {"dense": (dense_cuts, 3060), "sparse": (sparse_cuts, 970_000)}
    replies = {shape: to_json({"feasible": True, "cuts": cuts(count)}) for shape, (cuts, count) in shapes.items()}
    handlers = [lambda query, body=body: Http(body=body) for body in replies.values()]
    print("In seconds. The last three columns are the longest seen.\n")
    print("| beside | which took | a whole small job | a request | a command in Redis |")
    print("| --- " * 5 + "|")
    with (
        hosted_apart(disc, *handlers) as (small_url, *large_urls),
        tempfile.TemporaryDirectory() as directory,
        Service(directory) as service,
    ):
        one_call = {"problem": PROBLEM, "stop": {"max_oracle_calls": 1}}
        small_job_seconds(service.api, small_url)
        with watching_others(service, small_url, "nothing"):
            time.sleep(2)
        for (shape, body), url in zip(replies.items(), large_urls, strict=True):
            with watching_others(service, small_url, f"a {shape} reply of {len(body) / MB:.0f} MB"):
                await_solver(service, job_id := service.submit(egg_job(url, **one_call)))
            with watching_others(service, small_url, "its certificate"):
                service.api.get(f"/v1/jobs/{job_id}/certificate").raise_for_status()
            service.api.delete(f"/v1/jobs/{job_id}")
            with watching_others(service, small_url, "the same from a queue"):
                job_id = service.submit(egg_job(None, {"queue": "large"}, **one_call))
                service.api.post("/v1/queues/large/take?wait=30").raise_for_status()
                service.api.put(f"/v1/jobs/{job_id}/calls/1", content=body).raise_for_status()
                await_solver(service, job_id)
            service.api.delete(f"/v1/jobs/{job_id}")
        rows = [{"a": cut["a"], "upper": cut["b"]} for cut in dense_cuts(800) + sparse_cuts(199_000)]
        body = to_json(egg_job(None, {"queue": "large"}, problem=PROBLEM | {"constraints": rows}))
        with watching_others(service, small_url, f"a submission of {len(body) / MB:.0f} MB"):
            service.job(service.api.post("/v1/jobs", content=body).raise_for_status().json()["id"], wait=5)


def waiting_jobs():
    print(f"\nAnother key's small job, behind {WAITING_JOBS:,} jobs on a worker with {PLACES} places:\n")
    with hosted_apart(disc, Tickets(egg, held=True), lambda query: hang) as (small_url, *waiting_urls):
        for way, url in zip(("tickets", "plain calls"), waiting_urls, strict=True):
            with (
                tempfile.TemporaryDirectory() as directory,
                Service(directory, api_keys="ann:a,bob:b", jobs_per_worker=PLACES) as service,
                service.client("a") as ann,
                service.client("b") as bob,
            ):
                for _ in range(WAITING_JOBS):
                    ann.post("/v1/jobs", json=egg_job(url)).raise_for_status()
                seconds = [small_job_seconds(bob, small_url) for _ in range(5)]
                print(f"that wait on {way}: {max(seconds):.2f} s, at worst of five", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("large", "waiting"):
        {"large": large_values, "waiting": waiting_jobs}[part]()
