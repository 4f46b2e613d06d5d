import subprocess
import sys

import pytest

from tests.support.oracles import DISC_OPTIMUM, disc, serving
from tests.support.service import Service


def test_the_examples_work(service):
    schemas = service.api.get("/openapi.json").json()["components"]["schemas"]
    [job], [changes] = schemas["JobRequest"]["examples"], schemas["ResumeRequest"]["examples"]
    with serving(disc) as oracle:
        job["oracles"][0]["url"] = oracle.url
        job_id = service.solve(job)["id"]
        service.control(job_id, "resume", **changes)
        assert service.finish(job_id)["objective"] == pytest.approx(DISC_OPTIMUM)


def test_generated_requests_get_no_server_error_and_replies_match_the_schema(tmp_path):
    # No workers: nothing may call the URLs that schemathesis makes up. A job that never runs never ends a wait or a
    # stream, so those are left out.
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-operation-id = "get_job"\nparameters = { wait = 0 }\n'
        '[[operations]]\ninclude-operation-id = "take_call"\nparameters = { wait = 0 }\n'
    )
    with Service(tmp_path, workers=0) as service:
        run = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"),
                *("--checks", "not_a_server_error,content_type_conformance,response_schema_conformance"),
                *("--phases", "examples,fuzzing", "--max-examples", "15", "--seed", "1"),
                *("--exclude-operation-id", "stream_events", "--exclude-operation-id", "stream_many_events"),
                *("--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout[-5000:] + run.stderr
        assert "Traceback" not in service.log
