"""The manual's snippets are run as they are written, but on free ports."""

import json
import re
import subprocess

import pytest

import cutplane
from tests.support.programs import require
from tests.support.service import free_port
from tests.support.shell import ROOT, background, environment

PAGES = [ROOT / "README.md", ROOT / "benchmarks" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def snippets(page):
    """(language, text) of each block, but for those marked as setup: this environment is their result."""
    blocks = re.findall(r"^(<!-- setup -->\n)?```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for is_setup, language, text in blocks if not is_setup]


def follow(page, folder, **settings):
    """Save each block that opens with a file's name, type the others into one shell, and return what it prints."""
    require("curl")
    ports = {port: str(free_port()) for port in ("8000", "9000")}
    script = ["set -eo pipefail"]
    for language, written in snippets(page):
        text = re.sub("|".join(ports), lambda port: ports[port[0]], written)
        if language == "sh":
            script.append(text)
        else:
            (folder / re.match(r"# (\S+)\n", text)[1]).write_text(text)
    script.append("kill %1 %2; wait")
    variables = environment(
        PYTHONPATH=str(ROOT),
        CUTPLANE_PORT=ports["8000"],
        CUTPLANE_URL=f"http://127.0.0.1:{ports['8000']}",
        CUTPLANE_WORKERS="1",
        **settings,
    )
    options = {"cwd": folder, "env": variables, "stdout": (folder / "output").open("w"), "stderr": subprocess.STDOUT}
    with options["stdout"], background(["bash", "-c", "\n".join(script)], **options) as shell:
        assert shell.wait(240) == 0, (folder / "output").read_text()
    return (folder / "output").read_text()


def test_the_readme(tmp_path):
    output = follow("README.md", tmp_path, CUTPLANE_ALLOW_PRIVATE_ORACLES="false")  # as under Compose
    assert "optimal [1. 1.]" in output
    assert "event: bounds" in output
    assert re.search(r'"status":"optimal".*"objective":1\.41421', output)


def test_the_tutorial(tmp_path):
    output = follow("docs/tutorial.md", tmp_path)
    objectives = [float(value) for value in re.findall(r"^objective +(\S+)", output, re.MULTILINE)]
    assert objectives == [pytest.approx(7, abs=1e-5), pytest.approx(7, abs=1e-5), pytest.approx(7, abs=1e-7)]
    assert "optimal at (3.60, 6.20)" in output
    assert output.count("No fault found.") == 4
    assert output.count("Proved: ") == 2


@pytest.mark.parametrize(
    "page",
    [
        "guides/plan.md",
        "guides/dantzig-wolfe.md",
        "guides/benders.md",
        "guides/integer.md",
        "guides/lagrangian.md",
        "reference/python.md",
    ],
)
def test_python_snippets_print_what_their_comments_say(page, service, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("CUTPLANE_URL", service.url)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in (code for language, code in snippets(f"docs/{page}") if language == "python"):
        exec(code, names)
        assert capsys.readouterr().out.splitlines()[-1] == code.splitlines()[-1].split("  # ")[1]


def test_a_queue_is_served_with_curl(service):
    require("curl")
    script = dict(snippets("docs/guides/long-calls.md"))["sh"].replace("http://127.0.0.1:8000", service.url)
    job = json.loads(subprocess.check_output(["bash", "-c", script], env=environment()))
    assert (job["status"], job["objective"]) == ("optimal", pytest.approx(2, abs=1e-5))


def test_the_certificate_in_the_reference_holds():
    assert cutplane.verify(json.loads(dict(snippets("docs/reference/certificate.md"))["json"]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
