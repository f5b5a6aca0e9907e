import pytest

from decomp.cli.main import main


@pytest.fixture
def command(capsys):
    """Runs a command, checks its status, and returns all that it printed."""

    def run(*words, status=0):
        found = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run
