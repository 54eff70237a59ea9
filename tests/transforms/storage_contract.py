"""What `storage` does on every file system. As a program, it checks the folder that it is given."""

import random
import sys

import pytest

from transforms import storage


def check(root):
    folder = storage.join(root, "plant [1] *?")  # Beam would take this for a pattern
    a, empty, deep = (storage.join(folder, name) for name in ("a.gz", "empty", "ab/deep/c"))
    assert (storage.exists(folder), storage.names(folder), storage.sizes(folder)) == (False, [], {})
    for read in (storage.read, storage.open_file):
        with pytest.raises(FileNotFoundError) as missing:
            read(a)
        assert missing.value.filename == a
    storage.remove(folder)

    data = random.Random(0).randbytes(600_000)
    storage.write(a, [b"replaced"])
    storage.write(a, [data[:9], memoryview(data)[9:]])
    for path in (empty, deep, storage.join(folder, ".hidden")):
        storage.write(path, [])
    assert (storage.read(a), storage.read(empty)) == (data, b"")
    with storage.open_file(a) as file:
        assert file.read(5) == data[:5]
        file.seek(-200_000, 2)
        assert file.read() == data[-200_000:]
    assert storage.names(folder) == ["a.gz", "ab", "empty"]
    assert storage.names(folder, hidden=True) == [".hidden", "a.gz", "ab", "empty"]
    assert storage.sizes(folder) == {"a.gz": len(data), "empty": 0}
    assert [file[:2] for file in storage.find(storage.join(folder, "a"))] == [(a, len(data)), (deep, 0)]
    assert [storage.exists(storage.join(folder, name)) for name in ("a", "ab", "empty")] == [
        False,
        True,
        True,
    ]

    def cut_short():
        yield b"half"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        storage.write(a, cut_short())
    storage.remove(storage.join(folder, "a"))
    assert storage.read(a) == data
    storage.remove_files(folder, ["empty", "never-there"])
    storage.remove(storage.join(folder, "ab"))
    assert (list(storage.sizes(folder)), storage.exists(storage.join(folder, "ab"))) == (["a.gz"], False)
    storage.remove(folder)
    assert not storage.exists(a)


if __name__ == "__main__":
    check(sys.argv[1])
