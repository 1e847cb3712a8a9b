import pytest


@pytest.fixture
def write(tmp_path):
    """Saves a file in the test's own folder."""

    def save(text, name="case.toml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
        return path

    return save


@pytest.fixture
def run(cli, write):
    """The JSON of a command on a case with this text, which must end with this exit status."""

    def command(name, text, *arguments, status=0):
        ran = cli(name, write(text), *arguments, "--json")
        assert ran.status == status, (ran.err, ran.out[:600])
        return ran.json

    return command
