"""The command line's cache of compiled programs: private, and of bounded size."""

import os
import sys

import pytest

from jaxpop.cli import cache

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="modes mean nothing on Windows")


@pytest.fixture
def folder(tmp_path):
    return cache.private_folder(tmp_path / "jaxpop" / "compiled")


def test_new_folders_are_private_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        folder = cache.private_folder(tmp_path / "jaxpop" / "compiled")
    finally:
        os.umask(before)
    assert [part.stat().st_mode & 0o777 for part in (folder, folder.parent)] == [0o700] * 2


@pytest.mark.parametrize(("up", "mode"), [(".", 0o707), (".", 0o770), (".", 0o1777), ("..", 0o777)])
def test_a_folder_that_others_can_write_or_swap_is_not_used(folder, capsys, up, mode):
    (folder / up).chmod(mode)
    assert cache.private_folder(folder) is None
    assert f"others can write to {(folder / up).resolve()}," in capsys.readouterr().err


def test_a_sticky_folder_above_is_safe(folder):
    folder.parent.chmod(0o1777)
    assert cache.private_folder(folder) == folder


def test_a_link_is_judged_by_where_it_leads(folder, tmp_path):
    folder.parent.chmod(0o777)
    (tmp_path / "link").symlink_to(folder)
    assert cache.private_folder(tmp_path / "link") is None


def test_what_another_user_owns_is_not_used(folder):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    (planted := folder / "program-cache").touch()
    os.chown(planted, 12345, 12345)
    assert cache.private_folder(folder) == folder
    assert not planted.exists()
    os.chown(folder, 12345, 12345)
    assert cache.private_folder(folder) is None


def test_the_programs_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 3), "d": (4, 4)}.items():
        (folder / f"{name}-cache").write_bytes(bytes(100))
        os.utime(folder / f"{name}-cache", (read, written))
    cache.private_folder(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["a-cache", "d-cache"]
