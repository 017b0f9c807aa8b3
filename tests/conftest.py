import shutil
import sys

import jax
import pytest
import soundfile

from afp_jax import Index
from afp_jax.cli.main import main
from afp_jax.machine import cache
from afp_jax.methods.registry import METHODS
from tests.sounds import RATE, tune


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """xdist cannot send a captured log that holds a name which is not UTF-8."""
    report = yield
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return report


@pytest.fixture(scope="session", autouse=True)
def _compile_each_function_once(pytestconfig):
    """All of pytest's processes and the commands that they start share one cache, which is not the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(pytestconfig.rootpath / "build/test-cache"))
        jax.config.update("jax_compilation_cache_dir", str(cache.private_folder() or ""))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        yield


@pytest.fixture(scope="session")
def music(tmp_path_factory):
    """A folder of `tune(0)` to `tune(5)`. Not to be changed."""
    folder = tmp_path_factory.mktemp("music")
    for number in range(6):
        soundfile.write(folder / f"{number}.wav", tune(number), RATE)
    return folder


@pytest.fixture(scope="session")
def shared_index(tmp_path_factory, music):
    """An index of `music` with the shipped model. Not to be changed."""
    index = Index.create(tmp_path_factory.mktemp("shared") / "index")
    index.add(music)
    return index


@pytest.fixture
def index(tmp_path, shared_index):
    """A copy of `shared_index` to change."""
    return Index.open(shutil.copytree(shared_index.path, tmp_path / "index"))


@pytest.fixture
def empty_index(tmp_path):
    return Index.create(tmp_path / "empty")


@pytest.fixture
def afp(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, out, err

    return run


@pytest.fixture
def own_methods():
    """Forgets the methods that a test registers, and the folders of the files that it runs."""
    before, path = dict(METHODS), list(sys.path)
    yield
    METHODS.clear()
    METHODS.update(before)
    sys.path[:] = path
