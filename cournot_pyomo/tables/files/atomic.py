"""Writing whole or not at all: an error, a full disk or Ctrl-C leaves what was there before."""

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a temporary path of the same name, which takes the place of `path` on success."""
    target = Path(path).resolve()
    _refuse_folder(target)
    with _workspace(target.parent) as workspace:
        staged = workspace / Path(path).name
        yield staged
        if target.exists():
            shutil.copymode(target, staged)
        staged.replace(target)


@contextmanager
def replacing_files(folder: str | os.PathLike[str], owned: Callable[[str], bool]) -> Iterator[Path]:
    """Yields an empty folder. On success its files replace all those in `folder` that `owned` accepts."""
    folder = Path(folder)
    with _workspace(folder) as workspace:
        staging, retired = workspace / "new", workspace / "old"
        staging.mkdir()
        retired.mkdir()
        yield staging
        new = sorted(file.name for file in staging.iterdir())
        for name in new:
            _refuse_folder(folder / name)
        files = (file.name for file in folder.iterdir() if not file.is_dir())
        old = [name for name in files if name in new or owned(name)]
        moves = [(folder / name, retired / name) for name in old]
        _move_all(moves + [(staging / name, folder / name) for name in new])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))  # first, since an interrupt may come just after the move
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.replace(source)
        raise


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, so that moving out of it is a rename. It leaves no trace."""
    created = [level for level in (folder, *folder.parents) if not level.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _temporary_folder(folder) as workspace:
            yield Path(workspace)
    except BaseException:
        for level in created:
            with suppress(OSError):
                level.rmdir()
        raise


def _temporary_folder(inside: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix=".writing-", dir=inside, ignore_cleanup_errors=True)
    except OSError as error:  # name the folder that the user knows
        raise OSError(error.errno, error.strerror, str(inside)) from None


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
