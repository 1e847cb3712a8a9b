import subprocess
import sys

import pytest

# Real names and ids, so that most requests get past the 404.
SETTINGS = """
[parameters]
"path.unit" = "tank"
"path.version" = 1
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.system
def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(site, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"]
    command += ["run", f"{site.served.url}/api/v1/openapi.json", "--checks", CHECKS, "--seed", "1"]
    command += ["--header", f"Authorization: Bearer {site.tokens['engineer']}", "--max-examples", "25"]
    command += [
        "--phases",
        "examples,coverage,fuzzing",
        "--request-timeout",
        "300",
        "--suppress-health-check",
        "all",
    ]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    print(ran.stdout[-8000:], ran.stderr[-2000:])
    assert ran.returncode == 0
    site.scan()
    assert site.unit.status().connected
