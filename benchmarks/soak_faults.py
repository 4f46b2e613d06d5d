"""The faults that the soak deals."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx

from tests.support.greedy import long_lp, memory_hog
from tests.support.oracles import Http, drip, endless, reset
from tests.support.service import eventually

LEASE = 3


class Faults:
    """Each of its `kinds` is a method that deals one fault, and returns when its cause is over."""

    def __init__(self, chance, redis, api, team, witness, ids, greedy_url, submit_next):
        self._chance, self._redis, self._api, self._team = chance, redis, api, team
        self._witness, self._ids, self._greedy_url = witness, ids, greedy_url
        self._submit_next = submit_next
        self.greedy = {}  # what each greedy job's message must say
        self.cancelled = set()

    @classmethod
    def kinds(cls):
        return [name for name in dir(cls) if not name.startswith("_") and name not in ("kinds", "deal")]

    def deal(self, kind):
        getattr(self, kind)()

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
        self._restart(self._redis.primary, 2 * LEASE)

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

    def _restart(self, server, most_seconds):
        server.kill()
        time.sleep(self._chance.uniform(0, most_seconds))
        server.start()

    def _freeze(self, pid, seconds):
        os.kill(pid, signal.SIGSTOP)
        time.sleep(seconds)
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


class SentinelFaults(Faults):
    """Real Sentinels decide on each failover. A job is submitted while the replica is behind."""

    def deal(self, kind):
        super().deal(kind)
        self._redis.mend()
        self._api.await_ready()

    def primary_demoted(self):
        with self._replica_behind():
            self._redis.ask_for_failover()

    def primary_frozen(self):
        with self._replica_behind() as old:
            old.process.send_signal(signal.SIGSTOP)
            self._redis.await_promotion(old)
            old.process.send_signal(signal.SIGCONT)

    def primary_killed(self):
        with self._replica_behind() as old:
            old.kill()
            self._redis.await_promotion(old)
            old.start()

    def replica_restarted(self):
        self._restart(self._redis.replica, LEASE)

    def sentinel_restarted(self):
        self._restart(self._chance.choice(self._redis.sentinels), LEASE)

    @contextmanager
    def _replica_behind(self):
        """Yields the primary, which comes back as one for a while after its replica has been promoted."""
        old = self._redis.primary
        self._redis.cut_off_replica()
        with ThreadPoolExecutor(1) as thread:
            submitting = thread.submit(self._submit_next)
            time.sleep(self._chance.random())
            yield old
            self._redis.await_promotion(old)
            time.sleep(self._chance.random())
            self._redis.mend()
            submitting.result()


def submit(api, job, key):
    """As a careful caller does: again and again under one key, until the answer is 202."""

    def attempt():
        with suppress(httpx.TransportError):
            reply = api.api.post("/v1/jobs", json=job, headers={"Idempotency-Key": key})
            assert reply.status_code in (202, 503), reply.text
            return reply.json().get("id")

    return eventually(attempt)
