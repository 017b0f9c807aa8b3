import pytest

from afp_jax.cli.main import main


@pytest.fixture
def afp(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, out, err

    return run
