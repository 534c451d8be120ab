import random

import pytest

from popspec.runtime.system import large_reads


@pytest.mark.parametrize("size", [0, 1_000, 1_001, 7_000, 12_345])
def test_a_file_read_in_pieces_has_its_own_bytes(size, tmp_path, monkeypatch):
    monkeypatch.setattr(large_reads, "_PIECE", 1_000)
    (path := tmp_path / "table.csv").write_bytes(contents := random.Random(size).randbytes(size))
    assert large_reads.read_bytes(path, threads=3) == contents
