"""The manual's examples run as they are printed, its reference is complete, and its links lead somewhere."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pytest
from typer.main import get_command

from drto.cli import application
from tests.waiting import eventually, free_port

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)")
LIVE = "## 5. Run it live"


def page(name):
    return (ROOT / name).read_text("utf-8")


@dataclass
class Step:
    """A block of commands, and the lines that the page quotes from their output."""

    commands: list[str]
    quoted: list[str] = field(default_factory=list)

    def missing_from(self, output):
        return [line for line in self.quoted if not is_quoted(line, output)]


def steps(text, folder):
    """The page's commands. Each case file is saved under the last name that the text before it gives."""
    found = []
    for block in FENCE.finditer(text):
        language, body = block.groups()
        if language == "toml":
            (folder / re.findall(r"`(\w+\.toml)`", text[: block.start()])[-1]).write_text(body, "utf-8")
        elif language == "sh":
            found.append(Step(body.splitlines()))
        elif language == "text":
            found[-1].quoted = body.splitlines()
    return found


def is_quoted(line, output):
    """Spacing is free, and a number may be off by one in the last digit that is quoted."""
    parts = NUMBER.split(" ".join(line.split()))
    pattern = NUMBER.pattern.join(map(re.escape, parts[::2]))
    return any(
        all(
            abs(float(found) - float(quoted))
            <= 10 ** -len(quoted.partition(".")[2]) * ("." in quoted or 0.75)
            for found, quoted in zip(match.groups(), parts[1::2], strict=True)
        )
        for match in re.finditer(pattern, " ".join(output.split()))
    )


def follow(step, cli):
    output = ""
    for command in step.commands:
        program, *arguments = shlex.split(command, comments=True)
        ran, status = cli(*arguments), re.search(r"# exit status (\d)", command)
        assert (program, ran.status) == ("drto", int(status[1]) if status else 0), (command, ran.err)
        assert all(Path(each).exists() for each in arguments if each.endswith(".html"))
        output += ran.out
    assert step.missing_from(output) == [], output
    return output


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_quotation_must_match():
    assert is_quoted("gain  1.24 at 3", "the gain\n 1.2437 at 3.0")
    assert not is_quoted("gain 1.24 at 3", "gain 1.26 at 3") and not is_quoted("status 1", "status 2")


def test_the_readme_s_first_case(cli, folder):
    text = page("README.md")
    output = "".join(follow(each, cli) for each in steps(text, folder) if each.commands[0].startswith("drto"))
    assert is_quoted("objective " + re.search(r"finds (0\.\d+)", text)[1], output)


@pytest.mark.system
def test_the_tutorial_up_to_its_backtest(cli, folder):
    offline = steps(page("docs/tutorial.md").split(LIVE)[0], folder)
    assert len(offline) >= 5
    for step in offline:
        follow(step, cli)


def test_the_python_page(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    for language, body in FENCE.findall(page("docs/python.md")):
        if language == "python":
            exec(body, {})
    assert capsys.readouterr().out.startswith("optimal ")


class Terminal(ExitStack):
    """Runs a page's lines in a shell, and keeps what they export and what they start."""

    def __init__(self):
        super().__init__()
        self.jobs = []
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("DRTO_")}
        self.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment["no_proxy"] = "127.0.0.1"

    def run(self, line):
        if line.startswith("kill %"):
            assert self.stop() == [0] * line.count("%")
        elif line.endswith("&"):
            self.jobs.append(subprocess.Popen(f"exec {line[:-1]}", shell=True, env=self.environment))
            self.callback(self.jobs[-1].kill)
        elif line.startswith("export "):
            self.environment = dict(
                each.split("=", 1) for each in self._output(f"{line}\nenv -0").split("\0")[:-1]
            )
        else:
            return eventually(lambda: [self._output(line)], retrying=subprocess.CalledProcessError)[0]
        return ""

    def stop(self):
        for job in self.jobs:
            job.terminate()
        return [job.wait(120) for job in self.jobs]

    def _output(self, line):
        assert all(job.poll() is None for job in self.jobs), "a server has ended"
        return subprocess.check_output(line, shell=True, env=self.environment, text=True)


@pytest.mark.system
def test_the_tutorial_ends_in_a_closed_loop(folder):
    ports = {"4840": str(free_port()), "8000": str(free_port())}
    before, live = re.sub("4840|8000", lambda port: ports[port[0]], page("docs/tutorial.md")).split(LIVE)
    steps(before, folder)

    def shows_what_is_quoted(step):
        output = ""
        for line in step.commands:
            if line.startswith("export RUN="):
                line = f"export RUN={json.loads(output)['items'][0]['id']}"
            output += terminal.run(line)
        return not step.missing_from(output)

    with Terminal() as terminal:
        for step in steps(live, folder):
            eventually(partial(shows_what_is_quoted, step))
    assert (folder / "run.json").exists() and [job.returncode for job in terminal.jobs] == [0, 0]


@pytest.mark.system
def test_the_readme_s_demo(folder):
    """`make test` is what runs this suite, and `make demo` is taken from the Makefile and shortened."""
    targets = [shlex.split(line, comments=True) for line in steps(page("README.md"), folder)[0].commands]
    assert targets == [["make", "demo"], ["make", "test"]]
    command = re.search(r"^demo:.*\n\t\$\(BIN\)/(.*)", page("Makefile"), re.MULTILINE)[1]
    short = f"--port 0 --set plant.endpoint=opc.tcp://127.0.0.1:{free_port()} --set simulator.duration=30"
    result = json.loads(Terminal().run(f"{command} --exit --json {short}"))
    assert result["mode"] == "closed" and result["optimizations"] >= 1


def commands(group=None, name="drto"):
    """Each command's whole name, and its flags."""
    for word, command in (group or get_command(application())).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} {word}")
        else:
            flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
            yield f"{name} {word}", {flag for flag in flags if flag.startswith("--")}


def test_each_command_s_row_lists_its_flags():
    lines = page("docs/commands.md").splitlines()
    flags_in = re.compile(r"--[a-z-]*[a-z]").findall
    shared = {flag for line in lines if re.match(r"\| `--.*` \| all", line) for flag in flags_in(line)}
    rows = {found[1]: line for line in lines if (found := re.match(r"\| `(drto( [a-z]+)+)", line))}
    assert {name: set(flags_in(row)) - shared for name, row in rows.items()} == {
        name: flags - shared for name, flags in commands()
    }
    assert all("--json" in flags for _, flags in commands())


def test_each_environment_variable_is_listed():
    source = "".join(each.read_text("utf-8") for each in (ROOT / "drto").rglob("*.py"))
    variables_in = re.compile(r"\bDRTO_[A-Z_]+").findall
    assert set(variables_in(page("docs/commands.md"))) == set(variables_in(source))


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_resolve(path):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", path.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
