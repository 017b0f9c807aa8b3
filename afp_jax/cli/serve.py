"""Usage: afp serve --index=DIR [--host=127.0.0.1] [--port=8000] [--certificate=FILE --key=FILE]

Keeps an index warm behind HTTP, with a page that listens to the microphone. It only reads the index, and finds
tracks that are added meanwhile. On any address but loopback, requests need a token, which the printed link carries.
The environment variable AFP_TOKEN fixes the token. Ctrl-C stops the server once the running requests are done.

Example:
  afp serve --index=music.afp
"""

import gc
import importlib.util
import os

from absl import flags

from afp_jax.cli import common
from afp_jax.errors import MissingExtraError


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string("index", None, "The folder of the index. Required.", flag_values=values)
    common.define_actor_flags(values)
    host_help = "The address to listen on. 0.0.0.0 lets other machines in."
    flags.DEFINE_string("host", "127.0.0.1", host_help, flag_values=values)
    flags.DEFINE_integer("port", 8000, "With 0, a free port is chosen.", 0, 65_535, flag_values=values)
    certificate_help = "A PEM certificate for HTTPS, without which a phone's browser allows no microphone."
    flags.DEFINE_string("certificate", None, certificate_help, flag_values=values)
    flags.DEFINE_string("key", None, "The PEM file of the certificate's private key.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    if (values.certificate is None) != (values.key is None):
        raise flags.Error("--certificate and --key must be given together")
    libraries = ("fastapi", "uvicorn", "python_multipart", "websockets", "psutil")
    if not all(map(importlib.util.find_spec, libraries)):
        raise MissingExtraError("afp serve needs the extra afp-jax[serve]; in a clone, run `pip install '.[serve]'`")
    from afp_jax.serve import server

    index, tls = common.open_catalogue(values), None
    if values.certificate is not None:
        tls = server.Tls(common.folder(values, "certificate"), common.folder(values, "key"))
    server.serve(index, values.host, values.port, tls, os.environ.get("AFP_TOKEN"), _announce)
    return 0


def _announce(links: list[str]) -> None:
    # A command collects garbage seldom, to start sooner. A server must do so often, to free its decoders' buffers.
    gc.collect()
    gc.freeze()
    gc.set_threshold(700)
    for link in links:
        print(f"Listening at {link}", flush=True)
