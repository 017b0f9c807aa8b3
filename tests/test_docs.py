"""Every example in the README and the docs runs, in a folder that holds what it names.

Three kinds cannot run whole here. A benchmark's command is parsed. Training is cut to a few steps of a tiny model. A
recorder, a server, a cloud, Ray, the hub or an archive that is not at hand has a stand-in.
"""

import argparse
import functools
import glob
import importlib
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import ClassVar, Protocol, get_origin

import numpy as np
import pytest

import afp_jax
from afp_jax.audio.simulation import acoustics
from afp_jax.cli.main import COMMANDS, main
from afp_jax.index import Searchable
from afp_jax.methods.registry import METHODS
from afp_jax.training import api
from afp_jax.training.setup import config as configs
from tests.acceptance import hub
from tests.audio.formats import pyav, sndfile
from tests.methods.own import install
from tests.methods.tiny import overrides
from tests.sounds import RATE, cut, tune, write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(sh|console|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PUBLIC = ("afp_jax", "afp_jax.audio", "afp_jax.evaluation", "afp_jax.methods", "afp_jax.models")


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


class ParsedError(Exception):
    pass


@pytest.fixture
def home(tmp_path, monkeypatch, music, shared_index, own_methods):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for name in ("Music", "MUSIC", "SET/catalog", "fma_large"):
        shutil.copytree(music, name)
    for name in ("configs", "examples", "launch"):
        Path(name).symlink_to(ROOT / name)
    shutil.copytree(shared_index.path, "music.afp")
    Path("clip.m4a").write_bytes(pyav(cut(tune(1), 7, 4), RATE, "mp4", "aac"))
    Path("programme.mp3").write_bytes(sndfile(np.concatenate([cut(tune(0), 3, 7), cut(tune(2), 5, 7)]), RATE, "MP3"))
    write(Path("other.wav"), cut(tune(10), 0, 4))
    write(Path("clips/a.wav"), cut(tune(1), 7, 4))
    for seed in range(3):
        for name in ("NOISE", "musan/noise"):
            write(Path(name, f"{seed}.wav"), acoustics.noise(seed, 8, RATE))
        for name in ("ROOMS", "MICS", "air"):
            write(Path(name, f"{seed}.wav"), acoustics.room(seed, RATE))
    monkeypatch.setattr(afp_jax, "train", train_briefly, raising=False)
    monkeypatch.setattr(afp_jax, "calibrate", functools.partial(api.calibrate, clips=40), raising=False)
    with hub.serving({"USER/REPO": tmp_path / "my-model"}) as (address, _):
        hub.use(monkeypatch, address, tmp_path / "hub")
        yield tmp_path


def train_briefly(config, *arguments, **options):
    return api.train(configs.load(config, overrides(api.load_config(config).method)), *arguments, **options)


def parse_benchmark(words, monkeypatch):
    def parse(parser):
        assert parser.parse_known_args(words[3:])[1] == []
        raise ParsedError

    with monkeypatch.context() as patch, pytest.raises(ParsedError):  # noqa: PT012
        patch.setattr(argparse.ArgumentParser, "parse_args", parse)
        runpy.run_module(words[2], run_name="__main__")


def run_command(line, monkeypatch):
    words = shlex.split(line.replace("gs://BUCKET", "bucket"), comments=True)
    if words[:2] == ["python", "-m"]:
        parse_benchmark(words, monkeypatch)
    elif words[0] == "python":
        dry_run = ["--dry_run"] * words[1].endswith(("tpu.py", "slurm.py"))
        subprocess.run([sys.executable, words[1], *dry_run, *words[2:]], check=True)
    elif words[0] == "make":
        subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True)
    elif words[0] in ("ffmpeg", "arecord"):
        command = [sys.executable, "-m", "afp_jax", *words[words.index("|") + 2 :]]
        assert b"1.wav" in subprocess.check_output(command, input=sndfile(cut(tune(1), 3, 6), RATE, "WAV"))
    elif words[0] == "printf":
        subprocess.run(["sh", "-c", line], check=True)
    elif words[0] not in ("gcloud", "unzip", "pip", "curl", "openssl"):
        assert words[0] == "afp"
        words = [word for word in words if not word.startswith(("--ray=", "--replicas="))]
        if words[1] == "serve":
            monkeypatch.setattr("afp_jax.serve.server.serve", lambda index, *_: index.info())
        if words[1] == "train":
            method = next((name for name in METHODS if f"--config={name}" in words), None)
            words += [f"--config.{key}={value}" for key, value in overrides(method).items()]
        assert main([found for word in words[1:] for found in sorted(glob.glob(word)) or [word]]) == 0


def run_python(source, names):
    """A block that opens with a file's name is that file. The others of a page share their names, as in a notebook."""
    if file := re.match(r"# (\S+\.py)\n", source):
        Path(file[1]).write_text(source)
        return
    if 'create("music.afp")' in source:
        shutil.rmtree("music.afp")
    exec(source, names)


def install_entry_points(source, monkeypatch):
    ((group, points),) = tomllib.loads(source)["project"]["entry-points"].items()
    for name, target in points.items():
        install(Path.cwd(), monkeypatch, name, f"[{group}]\n{name} = {target}")
        del METHODS[name]
        assert afp_jax.load_config(name).method == name


@pytest.mark.slow
@each_of([page for page in PAGES if BLOCK.search(page.read_text())])
def test_the_examples_run(page, home, monkeypatch):
    names = {"__name__": "__main__"}
    for kind, text in BLOCK.findall(page.read_text()):
        if kind in ("python", "toml"):
            run_python(text, names) if kind == "python" else install_entry_points(text, monkeypatch)
            continue
        lines = text.replace("\\\n", " ").splitlines()
        for line in [line[2:] for line in lines if line.startswith("$ ")] if kind == "console" else filter(None, lines):
            run_command(line, monkeypatch)


@each_of([*PAGES, *ROOT.glob("colab/*.md"), *ROOT.glob("afp_jax/methods/weights/*/README.md")])
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", one.lower()).replace(" ", "-") for one in headings], target


def public_objects():
    for module in map(importlib.import_module, PUBLIC):
        for one in (getattr(module, name) for name in module.__all__):
            yield one
            # A shipped method's functions are described by its protocols.
            is_shipped = hasattr(one, "default_config") and Protocol not in getattr(one, "__bases__", ())
            members = vars(Searchable) | vars(one) if one is afp_jax.Index else getattr(one, "__dict__", {})
            for name, member in members.items() if inspect.isclass(one) and not is_shipped else ():
                is_method = inspect.isfunction(member) or isinstance(member, classmethod)
                if is_method and (name == "__call__" or not name.startswith(("_", "setup"))):
                    yield getattr(one, name)


def listed(text, section):
    body = re.search(rf"^{section}:\n((?:  .*\n?)*)", text, re.MULTILINE)
    return re.findall(r"^  \*?(\w+):", body[1], re.MULTILINE) if body else []


def test_every_public_docstring_names_its_arguments_or_fields_and_says_what_it_returns():
    """Ruff checks the style, but accepts a docstring that has no sections."""
    for one in public_objects():
        text = inspect.cleandoc(one.__doc__)
        if inspect.isclass(one):
            kinds = inspect.get_annotations(one)
            fields = [name for name in kinds if name not in ("name", "parent") and name[0] != "_"]
            fields = [name for name in fields if get_origin(kinds[name]) is not ClassVar]
            assert listed(text, "Attributes") == fields, one
        else:
            assert listed(text, "Args") == [name for name in inspect.signature(one).parameters if name != "self"], one
            assert ("\nReturns:\n" in text) == (inspect.signature(one).return_annotation is not None), one


def test_the_reference_of_the_commands_is_the_one_that_their_flags_give():
    generator = runpy.run_path(ROOT / "docs/commands.py")
    assert generator["PAGE"].read_text() == generator["render"](), "run `make commands`"


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_names_every_flag_of_a_command(command, capsys):
    main([command, "--help"])
    introduction, _, *sections = (ROOT / "docs/reference/commands.md").read_text().split("\n## ")
    manual = introduction + next(section for section in sections if section.startswith(f"afp {command}\n"))
    wanted = re.findall(r"^  (--\w+)", capsys.readouterr().out, re.MULTILINE)
    assert [name for name in wanted if name not in manual] == []
