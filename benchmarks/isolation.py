"""What one job costs the others, on a service with one worker.

python -m benchmarks.isolation
"""

import tempfile
import time
from contextlib import suppress
from statistics import median

import orjson
import psutil

from benchmarks.overhead import hosted_apart
from tests.support.greedy import accept, long_lp
from tests.support.jobs import egg, egg_job
from tests.support.oracles import DISC_PROBLEM, disc, slowly
from tests.support.service import Service, eventually

MB = 10**6


def total(service, measure):
    """The sum over the service's processes, Redis included."""
    amount = 0
    for pid in service.members():
        with suppress(psutil.NoSuchProcess):
            amount += measure(psutil.Process(pid))
    return amount


def ten_small_jobs(service, url):
    started = time.perf_counter()
    ids = [service.submit(egg_job(url, problem=DISC_PROBLEM)) for _ in range(10)]
    assert {service.finish(job_id)["status"] for job_id in ids} == {"optimal"}
    return time.perf_counter() - started


def start_long_lp(service, url, **fields):
    job_id = service.submit(long_lp(url, **fields))
    eventually(lambda: service.job(job_id)["solver_seconds"] > 1)
    return job_id


def beside_a_long_lp(service, small_url, lp_url):
    alone = median(ten_small_jobs(service, small_url) for _ in range(5))
    job_id = start_long_lp(service, lp_url)
    beside = [ten_small_jobs(service, small_url) for _ in range(5)]
    assert (job := service.job(job_id))["status"] == "running" and job["oracle_calls"] == 0, job
    service.api.delete(f"/v1/jobs/{job_id}")
    print(
        f"ten small jobs: {alone:.2f} s alone; beside the LP, {median(beside):.2f} s, and {max(beside):.2f} s at worst"
    )


def stopping(service, url):
    for way in ("pause", "cancel", "delete", "max_seconds"):
        job_id = start_long_lp(service, url, stop={"max_seconds": 2 if way == "max_seconds" else 60})
        solver, asked = eventually(service.busy_solver), time.perf_counter()
        if way == "delete":
            service.api.delete(f"/v1/jobs/{job_id}")
        elif way == "max_seconds":
            overtime = service.finish(job_id)["elapsed_seconds"] - 2
            asked = time.perf_counter() - overtime
        else:
            service.control(job_id, way)
        eventually(lambda solver=solver: solver not in service.members())
        print(f"{way}: the step ended after {time.perf_counter() - asked:.2f} s")


def fifty_waiting_jobs(service, url, calls=20):
    started, resident = time.perf_counter(), 0
    ids = [service.submit(egg_job(url, stop={"max_oracle_calls": calls})) for _ in range(50)]
    while not all(service.job(job_id)["done"] for job_id in ids):
        resident = max(resident, total(service, lambda process: process.memory_info().rss))
        time.sleep(0.5)
    assert {service.job(job_id)["oracle_calls"] for job_id in ids} == {calls}
    seconds = time.perf_counter() - started
    print(f"50 jobs of {calls} one-second calls: {seconds:.1f} s, and {resident / MB:.0f} MB resident in all")


def dry_run(service, url):
    job = {"problem": {"dimension": 10**6}, "oracles": [{"kind": "separation", "url": url}] * 250}
    before = peak_bytes(service.process.pid)
    assert service.api.post("/v1/jobs?dry_run=true", json=job).is_success
    print(f"a dry run of 1,000,000 variables and 250 oracles: {(peak_bytes(service.process.pid) - before) / MB:.0f} MB")


def peak_bytes(pid):
    with open(f"/proc/{pid}/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def warm_start(service, url, megabytes=1000):
    """The source's journal is padded with a tag that the solver ignores."""
    source = service.solve(egg_job(url, stop={"max_oracle_calls": 1}))["id"]
    with service.redis() as redis:
        key = f"cutplane:job:{source}"
        entry = orjson.loads(redis.lindex(f"{key}:journal", 0)) | {"padding": "x" * (MB // 10)}
        for _ in range(megabytes):
            redis.rpush(f"{key}:journal", *[orjson.dumps(entry)] * 10)
        redis.hincrby(key, "journal_bytes", megabytes * MB)
        redis.config_set("slowlog-log-slower-than", 1000)
        redis.config_set("slowlog-max-len", 10**5)
        redis.slowlog_reset()
        started = time.perf_counter()
        service.submit(egg_job(url, warm_start=source))
        seconds = time.perf_counter() - started
        longest = max(entry["duration"] for entry in redis.slowlog_get(10**5)) / 1000
    print(f"a warm start from {megabytes} MB: {seconds:.1f} s, and Redis's longest command took {longest:.0f} ms")


def main():
    with (
        hosted_apart(disc, accept, slowly(egg, 1), egg) as (small_url, lp_url, slow_url, egg_url),
        tempfile.TemporaryDirectory() as directory,
        Service(directory) as service,
    ):
        dry_run(service, small_url)
        fifty_waiting_jobs(service, slow_url)
        beside_a_long_lp(service, small_url, lp_url)
        stopping(service, lp_url)
        warm_start(service, egg_url)


if __name__ == "__main__":
    main()
