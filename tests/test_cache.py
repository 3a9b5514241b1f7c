import numpy as np

from faa_lightning._io.cache import cached_array


def test_a_cache_that_cannot_be_written_warns_once_and_loses_nothing(tmp_path, caplog):
    # A file stands where the folder would go. Unlike permissions, that stops root too.
    (tmp_path / "blocked").touch()
    for size in (2, 3):
        assert (
            len(cached_array(tmp_path / "blocked/cache", "a", {"size": size}, lambda n=size: np.ones(n)))
            == size
        )
    (warning,) = caplog.messages
    assert "cannot be written" in warning and "cache_dir" in warning
