"""Usage: afp benchmark nafp|nmfp|baf|pex|mirex DATA [--model=MODEL] [--output=DIR]
       afp benchmark mirex builder FILE_LIST DATABASE_DIR [--model=MODEL]
       afp benchmark mirex matcher QUERY_LIST DATABASE_DIR RESULT_FILE

Runs one of the field's benchmarks on its data set, as that is unpacked, and prints its table. The same command
resumes. For nafp, DATA may hold another system's fingerprints instead, as query.mm, db.mm and dummy_db.mm.

Example:
  afp benchmark pex pexafb_hard_small --output=results
"""

import dataclasses
import importlib
import json
import logging
import os
from pathlib import Path
from typing import Any

from absl import flags

from afp_jax.cli import common, output
from afp_jax.errors import BenchmarkError
from afp_jax.protocols import mirex
from afp_jax.protocols.options import Options
from afp_jax.protocols.workdir import Workdir

log = logging.getLogger("afp_jax")

_OF_ROWS = ("model", "warp", "search", "lookup", "lists", "probes")
# Each protocol or call of MIREX has the options that it takes.
OPTIONS = {
    "nafp": (*_OF_ROWS, "test_ids"),
    "nmfp": _OF_ROWS,
    "baf": ("model", "warp", "min_confidence"),
    "pex": ("model", "warp", "min_confidence"),
    "mirex": ("model", "warp"),
    "mirex builder": ("model",),
    "mirex matcher": ("warp",),
}


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string("model", Options.model, common.MODEL_HELP, flag_values=values)
    output_help = "The folder for the results and the progress. By default it is benchmark-PROTOCOL."
    flags.DEFINE_string("output", None, output_help, flag_values=values)
    flags.DEFINE_enum("format", "text", ["text", "jsonl"], "Text for people, or JSON.", flag_values=values)
    flags.DEFINE_bool("warp", None, "Also try other speeds, tempos and pitches. Only pex does by default.", values)
    common.define_confidence_flag(values, "a play, for baf and pex")
    search_help = "For nafp and nmfp. By default the papers' sequence search, for vectors with a hop of 0.5 s."
    flags.DEFINE_enum("search", None, ["sequence", "decoder"], search_help, flag_values=values)
    lookup_help = "How the sequence search finds neighbours. The papers use ivfpq, which needs FAISS."
    flags.DEFINE_enum("lookup", Options.lookup, ["exact", "ivfpq"], lookup_help, flag_values=values)
    flags.DEFINE_integer("lists", Options.lists, "The lists of ivfpq.", 1, flag_values=values)
    flags.DEFINE_integer("probes", Options.probes, "The lists that ivfpq reads for each row.", 1, flag_values=values)
    flags.DEFINE_string("test_ids", None, "For nafp, the NumPy file of the rows that queries start at.", values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    is_call = len(arguments) > 2 and " ".join(arguments[:2]) in OPTIONS
    name, paths = (
        " ".join(arguments[: 1 + is_call]),
        [Path(os.path.expanduser(one)) for one in arguments[1 + is_call :]],
    )
    if name not in OPTIONS:
        raise flags.Error("name a protocol: nafp, nmfp, baf, pex or mirex")
    needed = {"mirex builder": "FILE_LIST DATABASE_DIR", "mirex matcher": "QUERY_LIST DATABASE_DIR RESULT_FILE"}
    if len(paths) != len(needed.get(name, "DATA").split()) or not all(arguments):
        raise flags.Error(f"{name} takes {needed.get(name, 'the folder of its data set')}")
    options = _options(values, name)
    workdir = Workdir(
        paths[1] if is_call else common.folder(values, "output") if values.output else Path(f"benchmark-{name}")
    )
    if name == "mirex builder":
        mirex.build(mirex.read_list(paths[0], Path()), workdir, options)
    elif name == "mirex matcher":
        if not paths[2].parent.is_dir():
            raise BenchmarkError(f"{paths[2]}: its folder does not exist")
        answers = mirex.match(mirex.read_list(paths[0], Path()), workdir, options)
        paths[2].write_text(mirex.as_results(answers), "utf-8", "surrogateescape")
    else:
        _measure(name, paths[0], workdir, options, values.format)
    return int(bool(workdir.errors))


def _options(values: flags.FlagValues, name: str) -> Options:
    given: dict[str, Any] = {
        field.name: values[field.name].value for field in dataclasses.fields(Options) if values[field.name].present
    }
    if unused := sorted(given.keys() - set(OPTIONS[name])):
        raise flags.Error(f"{name} takes no --{unused[0]}")
    if given.keys() & {"lists", "probes"} and values.lookup != "ivfpq":
        raise flags.Error("--lists and --probes need --lookup=ivfpq")
    if "lookup" in given and values.search == "decoder":
        raise flags.Error("--lookup is for the sequence search, not the decoder")
    if "test_ids" in given:
        given["test_ids"] = common.folder(values, "test_ids")
    return Options(**given)


def _measure(name: str, data: Path, workdir: Workdir, options: Options, kind: str) -> None:
    table = importlib.import_module(f"afp_jax.protocols.{name}").run(data, workdir, options)
    settings = {key: getattr(options, key) for key in OPTIONS[name]} | {"data": data}
    settings = {key: str(value) if isinstance(value, Path) else value for key, value in settings.items()}
    results = {"protocol": name, "settings": settings, **table._asdict(), "errors": workdir.errors}
    workdir.write("results.json", json.dumps(results, indent=2) + "\n")
    if kind == "jsonl":
        output.print_json(results)
    else:
        print(table)
    log.info("The results are in %s.", workdir.path)
