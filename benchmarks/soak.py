"""Many jobs through many random faults: none may be lost or wrong, and no journalled call may be asked again.

A third of the jobs have a plain oracle, a third one that gives tickets, and a third a queue. The only calls that may be
asked again are those that a failover lost, and the only jobs that may fail are the greedy ones.

python -m benchmarks.soak [--jobs 200] [--faults 50] [--seed 0]
"""

import argparse
import logging
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle, islice

import httpx
import numpy as np
from redis import Redis, RedisError

import cutplane
from tests.support.failover import ReplicatedRedis
from tests.support.greedy import accept, long_lp, memory_hog
from tests.support.jobs import AXES, CENTER, PROBLEM, assert_solved, assert_sound, egg, egg_job
from tests.support.oracles import Http, Tickets, drip, endless, reset, serving
from tests.support.service import Service, Workers, eventually
from tests.support.takers import working

LEASE = 3
JOB_MEMORY_BYTES = 200 * 2**20
WAYS = ("plain", "ticket", "queue")


class Witness:
    """The oracle. It misbehaves when told to, and notes any call that it knows to be in the journal already."""

    def __init__(self, redis_url):
        self._redis = Redis.from_url(redis_url, socket_timeout=0.2, max_connections=1000)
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
        response = super().__call__(query)
        if isinstance(response, Http) and response.status == 202:
            self._calls_by_ticket[response.headers["Location"].removeprefix("?")] = call
        return response

    def poll(self, ticket):
        self._polled.add(self._calls_by_ticket[ticket])
        return super().poll(ticket)


def taking(api, witness):
    """The kit's takers, at work on the soak's queue."""

    @cutplane.oracle("separation", threads=16)
    def taken(x, job_id, call, context):
        query = {"x": x, "job_id": job_id, "call": call, "context": context}
        witness.note(query)
        return witness.compute(query, 0.15 if call % 10 else 1)  # now and then, long enough for the job to be parked

    logging.getLogger("cutplane.kit").setLevel(logging.ERROR)  # it would report every outage
    return working(api, "soak", taken)


class Faults:
    """Each public method is one kind of fault, and returns when its cause is over."""

    def __init__(self, chance, redis, api, team, witness, ids, greedy_url):
        self._chance, self._redis, self._api, self._team = chance, redis, api, team
        self._witness, self._ids, self._greedy_url = witness, ids, greedy_url
        self.greedy = {}  # what each greedy job's message must say
        self.cancelled = set()

    def worker_killed(self):
        os.kill(self._worker(), signal.SIGKILL)

    def worker_terminated(self):
        os.kill(self._worker(), signal.SIGTERM)

    def worker_frozen(self):
        self._freeze(self._worker(), 2 * LEASE)

    def solver_killed(self):
        with suppress(ProcessLookupError):
            os.kill(self._chance.choice(eventually(self._team.solver_pids)), signal.SIGKILL)

    def greedy_for_memory(self):
        self._submit_greedy(memory_hog(self._greedy_url), "CUTPLANE_MAX_JOB_MEMORY_BYTES")

    def greedy_for_time(self):
        self._submit_greedy(long_lp(self._greedy_url, size=8000, stop={"max_seconds": 2}), "max_seconds")

    def primary_demoted(self):
        self._fail_over("demoted")

    def primary_frozen(self):
        self._fail_over("frozen")

    def api_killed(self):
        self._api.kill()
        self._api.start()

    def redis_restarted(self):
        self._redis.primary.kill()
        time.sleep(self._chance.uniform(0, 2 * LEASE))
        self._redis.primary.start()

    def redis_unreachable(self):
        self._freeze(self._redis.primary.process.pid, self._chance.uniform(1, 2 * LEASE))

    def redis_full(self):
        self._redis.primary.client.config_set("maxmemory", 1)
        time.sleep(self._chance.uniform(1, LEASE))
        self._redis.primary.client.config_set("maxmemory", 0)

    def oracle_misbehaves(self):
        self._witness.tricks += [reset, Http(503), drip, endless, LEASE + 1]

    def controls_race(self):
        verbs = self._chance.choices(["pause", "cancel", "resume"], k=8) + ["resume"] * 2
        self.cancelled.update(self._ids[-4:] if "cancel" in verbs else [])
        paths = [f"/v1/jobs/{job_id}/{verb}" for verb in verbs for job_id in self._ids[-4:]]
        with ThreadPoolExecutor(8) as threads:
            assert {reply.status_code for reply in threads.map(self._api.api.post, paths)} <= {200, 409, 503}

    def _submit_greedy(self, job, cause):
        self.greedy[submit(self._api, job, f"greedy {len(self.greedy)}")] = cause

    def _fail_over(self, fate):
        """To a replica that is up to a second behind."""
        kept = self._journal_lengths(replica := self._redis.detached_replica())
        time.sleep(self._chance.random())
        with self._redis.failing_over(replica, fate) as old:
            self._api.await_ready()  # while the old primary still has its connections
            old.process.send_signal(signal.SIGCONT)
            for job_id, length in self._journal_lengths(old).items():
                self._witness.lost.update((job_id, call) for call in range(kept[job_id] + 1, length + 2))

    def _journal_lengths(self, server):
        with server.client.pipeline(transaction=False) as reads:
            for job_id in self._ids:
                reads.llen(f"cutplane:job:{job_id}:journal")
            return dict(zip(self._ids, reads.execute(), strict=True))

    def _worker(self):
        return self._chance.choice(sorted(eventually(self._team.worker_pids)))

    def _freeze(self, pid, seconds):
        os.kill(pid, signal.SIGSTOP)
        time.sleep(seconds)
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def submit(api, job, key):
    """As a careful caller does: again and again under one key, until the answer is 202."""

    def attempt():
        with suppress(httpx.TransportError):
            reply = api.api.post("/v1/jobs", json=job, headers={"Idempotency-Key": key})
            assert reply.status_code in (202, 503), reply.text
            return reply.json().get("id")

    return eventually(attempt)


def await_calls(witness, count):
    target = len(witness.computed) + count
    eventually(lambda: len(witness.computed) >= target)


def see_through(api, job_id, resumed):
    """The job's result, resuming it only from where a fault left it on purpose."""
    while (job := api.finish(job_id))["status"] in ("paused", "cancelled", "failed"):
        resumed[job["status"]] += 1
        assert job["message"].endswith("by request") or "larger than" in job["message"], job
        api.control(job_id, "resume")
    return job


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.jobs < options.faults:
        parser.error("each fault needs a new job to strike, so give at least as many --jobs as --faults")
    chance, ids, resumed, started = random.Random(options.seed), [], Counter(), time.monotonic()
    objectives = np.random.default_rng(options.seed).normal(size=(options.jobs, len(AXES)))
    kinds = list(islice(cycle(name for name in vars(Faults) if not name.startswith("_")), options.faults))
    chance.shuffle(kinds)
    limits = {"max_reply_bytes": 2**20, "max_job_memory_bytes": JOB_MEMORY_BYTES}
    with (
        tempfile.TemporaryDirectory() as directory,
        ReplicatedRedis(directory) as redis,
        Service(directory, workers=0, redis_url=redis.url) as api,
        Workers(directory, redis.url, workers=2, lease_seconds=LEASE, park_seconds=0.5, **limits) as team,
        serving(witness := Witness(redis.url), tickets := WatchedTickets(witness), accept) as oracle,
        taking(api, witness),
    ):
        addresses = {"plain": {"url": oracle.urls[0]}, "ticket": {"url": oracle.urls[1]}, "queue": {"queue": "soak"}}
        faults = Faults(chance, redis, api, team, witness, ids, oracle.urls[2])
        for kind, share in zip(kinds, np.array_split(range(options.jobs), options.faults), strict=True):
            for number in share:
                problem = PROBLEM | {"objective": objectives[number].tolist()}
                way = WAYS[number % len(WAYS)]
                # A job as tiny as this steps in the worker's thread with `auto`, and in a solver process otherwise.
                method = "auto" if number % 4 == 0 else "analytic_center"
                fields = {"timeout_seconds": 3 * LEASE, "context": way, **addresses[way]}
                job = egg_job(None, fields, problem=problem, method=method)
                ids.append(submit(api, job, str(number)))
                assert submit(api, job, str(number)) == ids[-1]
            await_calls(witness, 10)  # so that the fault strikes work in progress
            time.sleep(chance.random())
            print(f"{time.monotonic() - started:5.0f} s  {kind.replace('_', ' ')}", flush=True)
            getattr(faults, kind)()

        calls = 0
        for job_id, objective in zip(ids, objectives, strict=True):
            optimum = objective @ CENTER + np.linalg.norm(AXES * objective)
            assert_solved(job := see_through(api, job_id, resumed), optimum)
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
    print(f"{len(ids)} jobs optimal, with sound streams, after {dict(Counter(kinds))}")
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
    return bool(asked_again)


if __name__ == "__main__":
    sys.exit(main())
