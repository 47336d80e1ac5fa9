"""Keep compiled programs between runs. It changes JAX's settings, so only the CLI calls it."""

import warnings

from jaxbeat.cache import cache_folder


def enable() -> None:
    import jax

    if jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # An entry that cannot be read or written is compiled again, which needs no comment.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
