import jax
import pytest
from etils import epath

from afp_jax.machine import cache
from afp_jax.training import workdir


@pytest.mark.parametrize(("folder", "xla_caches"), [("gs://bucket/run", "none"), ("/disk/run", "all")])
def test_xla_is_never_told_to_write_to_a_bucket(monkeypatch, folder, xla_caches):
    settings = {
        "jax_compilation_cache_dir": str(cache.private_folder()),
        "jax_persistent_cache_enable_xla_caches": "all",
    }
    monkeypatch.setattr(type(jax.config), "values", settings)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    workdir.share_compiled_code(epath.Path(folder))
    assert list(settings.values()) == [f"{folder}/compiled", xla_caches]
