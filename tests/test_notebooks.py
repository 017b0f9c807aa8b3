import ast
import base64
import importlib
import importlib.metadata
import importlib.util
import os
import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import nbclient
import nbformat
import pytest
from IPython.core.inputtransformer2 import TransformerManager
from IPython.core.interactiveshell import InteractiveShell

from tests.audio.formats import sndfile
from tests.sounds import RATE, cut, tune

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("colab/*.ipynb"))
PUBLIC = ("afp_jax", "afp_jax.audio", "afp_jax.evaluation", "afp_jax.methods", "afp_jax.models")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def internal_names(source):
    """What the code imports or reads of afp_jax that is not public, and any private attribute."""
    nodes, bound, used = list(ast.walk(ast.parse(TransformerManager().transform_cell(source)))), {}, set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            bound |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    for node in attributes:
        first, *between = ast.unparse(node.value).split(".")
        if (module := ".".join([bound.get(first, first), *between])) in PUBLIC:
            used.add(f"{module}.{node.attr}")
    used |= {name for name in bound.values() if name.partition(".")[0] == "afp_jax"}
    public = {f"{module}.{name}" for module in PUBLIC for name in importlib.import_module(module).__all__}
    return (used - public - set(PUBLIC)) | {node.attr for node in attributes if node.attr.startswith("_")}


def run_first_cell(monkeypatch, repository, *, is_installed):
    """The words of each command that it would run."""
    shell, commands, find_spec = InteractiveShell(), [], importlib.util.find_spec
    monkeypatch.setattr(shell, "system", lambda command: commands.append(shlex.split(command)[1:]))
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: is_installed if name == "afp_jax" else find_spec(name)
    )
    shell.run_cell(with_repository(code_cells(read(NOTEBOOKS[0]))[0].source, repository)).raise_error()
    return commands


def with_repository(source, repository):
    return source.replace('REPOSITORY = ""', f"REPOSITORY = {repository!r}")


def test_the_readme_links_every_notebook():
    linked = re.findall(r"\((\w+\.ipynb)\)", (ROOT / "colab/README.md").read_text())
    assert linked == [path.name for path in NOTEBOOKS]


@each_notebook
def test_a_notebook_is_valid_holds_no_outputs_and_installs_as_the_others_do(path):
    notebook = read(path)
    nbformat.validate(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))
    assert code_cells(notebook)[0].source == code_cells(read(NOTEBOOKS[0]))[0].source


@each_notebook
def test_a_notebook_uses_public_names_only(path):
    assert internal_names("\n".join(cell.source for cell in code_cells(read(path)))) == set()


def test_the_script_of_a_researchers_jobs_and_the_examples_use_public_names_only():
    for path in [ROOT / "tests/acceptance/researcher.py", *ROOT.glob("examples/*/*.py")]:
        assert internal_names(path.read_text()) <= {"afp_jax.__file__", "__file__"}, path


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("import afp_jax.store", "afp_jax.store"),
        ("from afp_jax.audio.simulation.tunes import tune", "afp_jax.audio.simulation.tunes.tune"),
        ("from afp_jax import audio as sound; sound.simulation.tunes", "afp_jax.audio.simulation"),
        ("import afp_jax; afp_jax.models.parallel", "afp_jax.models.parallel"),
        ("index._model", "_model"),
    ],
)
def test_an_internal_name_would_be_noticed(source, name):
    assert internal_names(source) == {name}


def test_the_first_cell_leaves_an_installed_package_alone(monkeypatch):
    assert run_first_cell(monkeypatch, "clone", is_installed=True) == []


def test_the_first_cell_installs_from_the_repository_and_keeps_jax(monkeypatch):
    (command,) = run_first_cell(monkeypatch, "file:///my clone; &", is_installed=False)
    assert command[:5] == ["-m", "pip", "install", "--quiet", "git+file:///my clone; &"]
    assert f"jax=={importlib.metadata.version('jax')}" in command
    assert command[-2:] == ["--upgrade", "flax"]


def test_the_first_cell_asks_for_the_repository(monkeypatch):
    with pytest.raises(RuntimeError, match="Set REPOSITORY"):
        run_first_cell(monkeypatch, "", is_installed=False)


@pytest.mark.parametrize("has_microphone", [True, False])
def test_in_colab_the_last_cell_searches_a_recording_or_else_an_upload(monkeypatch, shared_index, has_microphone):
    recorded, uploaded = (sndfile(cut(tune(number), 7, 3), RATE) for number in (1, 2))
    reply = {"sound": base64.b64encode(recorded).decode()} if has_microphone else {"error": "Permission denied"}
    files, output = SimpleNamespace(upload=lambda: {"a.wav": uploaded}), SimpleNamespace(eval_js=lambda _: reply)
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace(files=files, output=output))
    shown, source = [], code_cells(read(NOTEBOOKS[0]))[-1].source.replace("RECORD = False", "RECORD = True")
    exec(source, {"index": shared_index, "display": lambda *values: shown.extend(values)})
    assert shown[0].match.track.endswith("1.wav" if has_microphone else "2.wav")


@pytest.mark.notebook
@each_notebook
def test_a_notebook_draws_and_plays_sound_without_a_warning(path, tmp_path, monkeypatch):
    """Under `make colab`, its kernel lacks afp-jax, and the first notebook installs it from this clone.

    The executed copy is kept for the docs.
    """
    notebook = read(path)
    install, as_committed = code_cells(notebook)[0], code_cells(notebook)[0].source
    install.source = with_repository(as_committed, ROOT.as_uri())
    if colab := os.environ.get("COLAB_ENVIRONMENT"):
        monkeypatch.setenv("JUPYTER_PATH", f"{colab}/share/jupyter")
        monkeypatch.delenv("PYTHONPATH", raising=False)
    else:
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.execute(notebook, cwd=tmp_path, timeout=600, kernel_name="colab" if colab else "python3")
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) >= 2
    assert any("<audio" in data.get("text/html", "") for data in shown)
    assert not any(data["text/plain"].startswith("<Figure") and "image/png" not in data for data in shown)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    install.source, install.outputs = as_committed, []
    (ROOT / "build/notebooks").mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, ROOT / "build/notebooks" / path.name)
