import os

import pytest

from precond.files.atomic import atomic_path


@pytest.mark.parametrize("name", ["x.mtx.gz", "n" * 250 + ".npy"], ids=["two suffixes", "longest name"])
def test_the_target_appears_only_at_the_end_with_usual_permissions(tmp_path, name):
    with atomic_path(tmp_path / name) as temporary:
        assert temporary.name.endswith(name[-8:])
        temporary.write_text("new")
        assert not (tmp_path / name).exists()
    assert os.listdir(tmp_path) == [name]
    (tmp_path / "usual").touch()
    assert (tmp_path / name).stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_an_interruption_leaves_the_old_file_and_nothing_else(saved, tmp_path):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:  # noqa: PT012
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", [path.name])


def test_links_and_permissions_survive(saved, tmp_path):
    path = saved("old")
    path.chmod(0o600)
    (tmp_path / "link").symlink_to(path)
    with atomic_path(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_errors_name_the_target(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"missing/x\.npy"), atomic_path(tmp_path / "missing/x.npy"):
        pass
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(FileExistsError, match="not a regular file"), atomic_path(tmp_path / "pipe"):
        pass
