import pytest

from pinnkit.files import archive


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "run.npz"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), archive.atomic(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
