"""Each way to install gives a working demo, away from the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.system, pytest.mark.timeout(1500)]


def run(*words, cwd=None):
    return subprocess.run(
        [str(each) for each in words], cwd=cwd, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def demo(environment, folder, *options):
    folder.mkdir()
    return json.loads(run(environment / "bin/drto", "demo", "--exit", "--json", *options, cwd=folder))


def test_from_wheels_without_an_index(tmp_path):
    run(ROOT / "deploy/offline.sh", "pack", tmp_path / "wheels")
    run(tmp_path / "wheels/offline.sh", "install", tmp_path / "wheels", tmp_path / "environment")
    result = demo(tmp_path / "environment", tmp_path / "empty")
    assert result["objective"] > result["baseline"] + 5


def test_from_a_git_url(tmp_path):
    source = tmp_path / "source"
    for name in ("drto", "models", "config"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "commit",
        "--quiet",
        "-m",
        "All",
        cwd=source,
    )
    run(sys.executable, "-m", "venv", tmp_path / "environment")
    run(tmp_path / "environment/bin/pip", "install", "--quiet", f"git+{source.as_uri()}")
    assert demo(tmp_path / "environment", tmp_path / "empty", "--set", "simulator.duration=30")["scans"] > 0
