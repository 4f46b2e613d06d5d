"""Many jobs through many random faults: none may be lost or wrong, and no journalled call may be asked again.

A third of the jobs have a plain oracle, a third one that gives tickets, and a third a queue. Only the greedy jobs may
fail. Without --sentinel, a call that a failover lost may be asked again. With it none may, which takes --replicas 1.

python -m benchmarks.soak [--jobs 200] [--faults 50] [--seed 0] [--sentinel] [--replicas 1]
"""

import argparse
import logging
import random
import sys
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from itertools import cycle, islice

import numpy as np
from redis import RedisError

import cutplane
from benchmarks.soak_faults import LEASE, Faults, SentinelFaults, submit
from service.store import server
from tests.support.failover import ReplicatedRedis, SentinelRedis
from tests.support.greedy import accept
from tests.support.jobs import AXES, CENTER, PROBLEM, assert_solved, assert_sound, egg, egg_job
from tests.support.oracles import Http, Tickets, serving
from tests.support.service import PATIENCE, Service, Workers, eventually
from tests.support.takers import working

JOB_MEMORY_BYTES = 200 * 2**20
STOPPED = ("paused", "cancelled", "failed")
WAYS = ("plain", "ticket", "queue")


class Witness:
    """The oracle. It misbehaves when told to, and notes any call that it knows to be in the journal already."""

    def __init__(self, redis_url):
        self._redis = server.connect(f"{redis_url}?socket_timeout=0.2")
        self._journalled = defaultdict(int)
        self.tricks, self.asked_again = [], []
        self.computed = Counter()  # by way, job and call
        self.lost = set()  # the jobs and calls that failovers lost, journalled or in flight

    def __call__(self, query):
        self.note(query)
        try:
            trick = self.tricks.pop()
        except IndexError:
            trick = 0 if query["context"] == "ticket" else 0.15  # a ticket is given at once, and polled later
        if callable(trick):
            return trick
        return self.compute(query, trick)

    def compute(self, query, seconds):
        self.computed[query["context"], query["job_id"], query["call"]] += 1
        time.sleep(seconds)
        return egg(query)

    def note(self, query):
        job_id, call = query["job_id"], query["call"]
        with suppress(RedisError):
            length = self._redis.llen(f"cutplane:job:{job_id}:journal")
            self._journalled[job_id] = max(self._journalled[job_id], length)
        if call <= self._journalled[job_id]:
            self.asked_again.append((job_id, call))
        self._journalled[job_id] = max(self._journalled[job_id], call - 1)


class WatchedTickets(Tickets):
    """Notes the calls that are asked again after their tickets were polled, and so were in the store."""

    def __init__(self, handler):
        super().__init__(handler)
        self._calls_by_ticket, self._polled, self.polled_and_asked_again = {}, set(), set()

    def __call__(self, query):
        if (call := (query["job_id"], query["call"])) in self._polled:
            self.polled_and_asked_again.add(call)
            print(f"         call {call[1]} of {call[0]} is asked again after its ticket was polled", flush=True)
        response = super().__call__(query)
        if isinstance(response, Http) and response.status == 202:
            self._calls_by_ticket[response.headers["Location"].removeprefix("?")] = call
        return response

    def poll(self, ticket):
        self._polled.add(self._calls_by_ticket[ticket])
        return super().poll(ticket)


@contextmanager
def taking(api, witness):
    """The kit's takers, at work on the soak's queue."""

    @cutplane.oracle("separation", threads=16)
    def taken(x, job_id, call, context):
        query = {"x": x, "job_id": job_id, "call": call, "context": context}
        witness.note(query)
        return witness.compute(query, 0.15 if call % 10 else 1)  # now and then, long enough for the job to be parked

    logging.getLogger("cutplane.kit").setLevel(logging.ERROR)  # it would report every outage
    with working(api, "soak", taken):
        try:
            yield
        except Exception:
            traceback.print_exc()  # now, because takers that hold answers stop only once the API has taken them
            raise


def await_calls(witness, count):
    target = len(witness.computed) + count
    eventually(lambda: len(witness.computed) >= target)


def see_through(api, ids, witness):
    """Wait for the jobs, resuming each only from where a fault left it on purpose. Returns how many were resumed.

    Jobs queue up during the faults, so no one of them has a time limit: the oracle must only keep getting new calls.
    """
    resumed, waiting = Counter(), list(ids)
    calls, changed_at = 0, time.monotonic()
    while waiting:
        jobs = [api.job(job_id) for job_id in waiting]
        for job in jobs:
            if job["status"] in STOPPED:
                resumed[job["status"]] += 1
                assert job["message"].endswith("by request") or "larger than" in job["message"], job
                api.control(job["id"], "resume")
        waiting = [job["id"] for job in jobs if not job["done"] or job["status"] in STOPPED]
        print(f"         {len(waiting)} jobs to go", flush=True)
        if calls < len(witness.computed):
            calls, changed_at = len(witness.computed), time.monotonic()
        assert time.monotonic() - changed_at < PATIENCE, jobs[:3]
        time.sleep(10 * bool(waiting))
    return resumed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sentinel", action="store_true", help="three real Sentinels, a primary and a replica")
    parser.add_argument("--replicas", type=int, choices=(0, 1), default=0, help="CUTPLANE_REPLICAS")
    options = parser.parse_args()
    if options.jobs < options.faults:
        parser.error("each fault needs a new job to strike, so give at least as many --jobs as --faults")
    if options.replicas and not options.sentinel:
        parser.error("only --sentinel keeps a replica in step")
    chance, ids, started = random.Random(options.seed), [], time.monotonic()
    directions, objectives = np.random.default_rng(options.seed), []
    dealer = SentinelFaults if options.sentinel else Faults
    kinds = list(islice(cycle(chance.sample(dealer.kinds(), len(dealer.kinds()))), options.faults))
    chance.shuffle(kinds)
    limits = {"max_reply_bytes": 2**20, "max_job_memory_bytes": JOB_MEMORY_BYTES, "replicas": options.replicas}
    with (
        tempfile.TemporaryDirectory() as directory,
        SentinelRedis(directory, sentinels=3, down_after_ms=1000)
        if options.sentinel
        else ReplicatedRedis(directory) as redis,
        Service(directory, workers=0, redis_url=redis.url, replicas=options.replicas) as api,
        Workers(directory, redis.url, workers=2, lease_seconds=LEASE, park_seconds=0.5, **limits) as team,
        serving(witness := Witness(redis.url), tickets := WatchedTickets(witness), accept) as oracle,
        taking(api, witness),
    ):
        addresses = {"plain": {"url": oracle.urls[0]}, "ticket": {"url": oracle.urls[1]}, "queue": {"queue": "soak"}}

        def submit_next():
            """Returns the job's id when it is submitted again, which only a failover may change."""
            number, way = len(ids), WAYS[len(ids) % len(WAYS)]
            objectives.append(directions.normal(size=len(AXES)))
            problem = PROBLEM | {"objective": objectives[number].tolist()}
            method = "auto" if number % 4 == 0 else "analytic_center"
            fields = {"timeout_seconds": 3 * LEASE, "context": way, **addresses[way]}
            job = egg_job(None, fields, problem=problem, method=method)
            ids.append(submit(api, job, str(number)))
            return submit(api, job, str(number))

        faults = dealer(chance, redis, api, team, witness, ids, oracle.urls[2], submit_next)
        for kind, share in zip(kinds, np.array_split(range(options.jobs), options.faults), strict=True):
            for _ in share:
                assert submit_next() == ids[-1]
            await_calls(witness, 10)  # so that the fault strikes work in progress
            time.sleep(chance.random())
            print(f"{time.monotonic() - started:5.0f} s  {kind.replace('_', ' ')}", flush=True)
            faults.deal(kind)

        lost_jobs = [job_id for job_id in ids if api.api.get(f"/v1/jobs/{job_id}").status_code == 404]
        resumed = see_through(api, [job_id for job_id in ids if job_id not in lost_jobs], witness)
        calls = 0
        for job_id, objective in zip(ids, objectives, strict=True):
            if job_id in lost_jobs:
                continue
            optimum = objective @ CENTER + np.linalg.norm(AXES * objective)
            assert_solved(job := api.job(job_id), optimum)
            assert_sound(list(api.events(job_id)), optimum)
            journal = api.api.get(f"/v1/jobs/{job_id}/calls", params={"limit": 10_000}).json()["calls"]
            numbers = {entry["call"] for entry in journal}
            assert len(numbers) == len(journal) == job["oracle_calls"]
            assert {(job_id, call) for call in range(1, max(numbers)) if call not in numbers} <= witness.lost
            assert cutplane.verify(api.api.get(f"/v1/jobs/{job_id}/certificate").json())
            calls += job["oracle_calls"]
        for job_id, cause in faults.greedy.items():
            job = api.finish(job_id)
            assert cause in job["message"], job
        assert "Traceback" not in team.log + api.log
    print(f"{len(ids) - len(lost_jobs)} jobs optimal, with sound streams, after {dict(Counter(kinds))}")
    print(f"{len(lost_jobs)} acknowledged jobs lost")
    print(f"resumed by hand: {dict(resumed)}")
    print(f"{len(faults.greedy)} greedy jobs stopped by their limits")
    lost = [call for call in witness.asked_again if call in witness.lost]
    asked_again = [call for call in witness.asked_again if call not in witness.lost]
    print(f"{calls} calls; asked again once journalled: {len(lost)} that failovers lost, and {len(asked_again)} others")
    for job_id, call in asked_again:
        print(f"  call {call} of {job_id}, with {sorted(lost for own, lost in witness.lost if own == job_id)} lost")
    causes = Counter(
        "a failover" if call in witness.lost else "a cancel" if call[0] in faults.cancelled else "something else"
        for call in tickets.polled_and_asked_again
    )
    print(f"tickets that were polled and then given up, after: {dict(causes)}")
    for way in WAYS:
        counts = [count for (own, *_), count in witness.computed.items() if own == way]
        print(f"{way}: {len(counts)} calls, of which {sum(count > 1 for count in counts)} were computed again")
    return bool(lost_jobs or asked_again or causes["something else"])


if __name__ == "__main__":
    sys.exit(main())
