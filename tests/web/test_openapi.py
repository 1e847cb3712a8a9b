import subprocess
import sys

import httpx
import pytest

from tests.web.processes import PATIENCE, running

# Real names and ids, so that most requests get past the 404.
SETTINGS = """
[parameters]
"path.unit" = "tank"
"path.version" = 1
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.system
@pytest.mark.timeout(1200)
def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with running(tmp_path, {"tank": ""}) as works:
        command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"]
        command += ["run", f"{works.url}/api/v1/openapi.json", "--checks", CHECKS, "--seed", "1"]
        command += ["--header", f"Authorization: Bearer {works.tokens['engineer']}", "--max-examples", "15"]
        command += ["--phases", "examples,coverage,fuzzing", "--request-timeout", "320"]
        command += ["--suppress-health-check", "all"]
        command += [
            "--exclude-path",
            "/readyz",
        ]  # on a busy machine the plant may miss a read, and 503 is right
        ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        print(ran.stdout[-8000:], ran.stderr[-2000:])
        assert ran.returncode == 0
        assert httpx.get(f"{works.url}/healthz", timeout=PATIENCE).status_code == 200
    assert "Traceback" not in (tmp_path / "log").read_text()
