"""Replace a file whole or not at all."""

import os
import stat
from contextlib import suppress

from fastlmm_test.errors import InputError


def draft_of(path: str, process: int) -> str:
    """Where that process writes the file first: beside it, since a rename cannot cross disks."""
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".{name[:40]}.{process}.part")


def check_writable(path: str) -> None:
    """So that hours of work are not lost to a misspelt folder."""
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"Cannot write {path}: it is a folder. Name a file in it.")
    if not os.path.isdir(folder) and not _is_stream(path):
        raise InputError(f"Cannot write {path}: there is no folder {folder}.")
    places = [path] * os.path.exists(path) + [folder] * (not _is_stream(path))
    if not all(os.access(place, os.W_OK) for place in places):
        raise InputError(f"Cannot write {path}: Permission denied.")


def replace_files(contents: dict[str, bytes]) -> None:
    """None is touched until all are on the disk. A link is followed, and permissions stay."""
    drafts = {path: draft_of(path, os.getpid()) for path in contents if not _is_stream(path)}
    try:
        for path, content in contents.items():
            with open(drafts.get(path, path), "wb") as file:
                if path in drafts and os.path.exists(path):
                    with suppress(OSError):  # not every file system has permissions
                        os.chmod(drafts[path], stat.S_IMODE(os.stat(path).st_mode))
                file.write(content)
                if path in drafts:
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            os.replace(draft, os.path.realpath(path))
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                os.remove(draft)


def _is_stream(path: str) -> bool:
    """A device or a pipe, which is written to and never replaced."""
    own = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))  # even if they lead to a file
    return own or (os.path.exists(path) and not os.path.isfile(path))
