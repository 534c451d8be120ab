import hashlib

import numpy as np
import pyarrow as pa
import pytest

from popspec.runtime.system.hashed_file import hashed_file

NOISE = np.random.default_rng(0).bytes(2_500_001)


@pytest.mark.parametrize(
    "data",
    [b"", b"a", NOISE, memoryview(NOISE), pa.compress(bytes(9000), "snappy"), pa.compress(NOISE, "snappy")],
    ids=["empty", "short", "long", "view", "short and compressed", "long and compressed"],
)
def test_exactly_the_bytes_given_are_written_counted_and_hashed(data, tmp_path):
    with hashed_file(tmp_path / "file") as file:
        file.write(data)
        file.write(b"end")
    wanted = (data.to_pybytes() if isinstance(data, pa.Buffer) else bytes(data)) + b"end"
    assert (tmp_path / "file").read_bytes() == wanted
    assert (file.size, file.digest) == (len(wanted), hashlib.sha256(wanted).hexdigest())
