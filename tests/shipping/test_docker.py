"""No Docker engine is needed: the files are checked, and their commands are run as plain processes."""

import json
import re
import subprocess
from contextlib import ExitStack

import httpx
import pytest
import yaml

import cutplane
from cutplane.examples import disc
from tests.support.programs import require
from tests.support.service import eventually, free_port
from tests.support.shell import ROOT, background, environment

COMPOSE = (ROOT / "docker-compose.yml").read_text()
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text().replace("\\\n", "")


def instructions(name, dockerfile=DOCKERFILE):
    return re.findall(rf"^{name} (.*)", dockerfile, re.MULTILINE)


def solve_the_guides_example(port):
    """It is sent to the API's name in Compose's network, as the taker's requests are."""
    [body] = re.findall(r"-d '(.*?)'", (ROOT / "docs/guides/deploy.md").read_text(), re.DOTALL)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"Host": "api:8000"}, trust_env=False) as api:
        job = api.post("/v1/jobs", content=body).raise_for_status().json()
        return api.get(f"/v1/jobs/{job['id']}", params={"wait": 90}, timeout=100).json()


def test_the_image_is_not_root_and_nothing_is_published_beyond_loopback():
    compose = yaml.safe_load(COMPOSE)
    services = compose["services"]
    assert instructions("USER")[-1] not in ("0", "root")
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", []))
    assert "ports" not in services["redis"]
    assert [f"{volume}:/data" for volume in compose["volumes"]] == services["redis"]["volumes"]
    for service in services.values():
        assert service.get("depends_on", {}).keys() <= services.keys()
        assert "image" in service or (ROOT / service["build"]["context"] / service["build"]["dockerfile"]).is_file()


def test_the_compose_services_solve_a_job(tmp_path):
    require("redis-server")
    ports = {port: str(free_port()) for port in ("6379", "8000", "9000")}

    def on_this_machine(text):
        text = re.sub("|".join(ports), lambda port: ports[port[0]], text)
        text = re.sub(r"(?<=//)(redis|api)(?=:)|0\.0\.0\.0", "127.0.0.1", text).replace("oracle,h", "localhost,h")
        text = text.replace("[redis-server,", "[redis-server, --bind, 127.0.0.1,")
        return re.sub(r"\$\{\w+:-(.*?)}", r'"\1"', text).replace("/data", str(tmp_path))

    dockerfile = on_this_machine(DOCKERFILE)
    image = {
        "entrypoint": json.loads(instructions("ENTRYPOINT")[0]),
        "environment": dict(line.split("=") for line in instructions("ENV", dockerfile) if "CUTPLANE_" in line),
        "healthcheck": {"test": ["CMD", *json.loads(instructions("HEALTHCHECK", dockerfile)[0].split("CMD")[1])]},
    }
    with ExitStack() as stack:
        checks = {}
        for name, own in yaml.safe_load(on_this_machine(COMPOSE))["services"].items():
            base = image if "build" in own else {"entrypoint": [], "environment": {}}
            variables = environment(**base["environment"] | own.get("environment", {}))
            for dependency in own.get("depends_on", {}):
                eventually(checks[dependency])
            command, check = base["entrypoint"] + own["command"], (base | own)["healthcheck"].get("test")
            process = stack.enter_context(background(command, env=variables, cwd=tmp_path))

            def is_healthy(process=process, check=check, variables=variables):
                assert process.poll() is None, process.args
                return not check or subprocess.run(check[1:], env=variables, capture_output=True).returncode == 0

            checks[name] = is_healthy
        for check in checks.values():
            eventually(check)

        client = stack.enter_context(cutplane.Client(f"http://127.0.0.1:{ports['8000']}"))
        job = client.submit(disc.generate().job([f"http://localhost:{ports['9000']}/disc"]))
        assert client.wait(job.id, timeout=90).objective == pytest.approx(2**0.5, abs=1e-5)
        assert solve_the_guides_example(ports["8000"])["objective"] == pytest.approx(2**0.5, abs=1e-5)
        assert list(tmp_path.glob("**/*.aof"))
        with pytest.raises(cutplane.ServiceError, match=r"oracles\[0\].url"):
            client.validate(disc.generate().job([f"http://127.0.0.1:{ports['9000']}/disc"]))
