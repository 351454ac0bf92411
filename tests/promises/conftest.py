"""The released source, from git's history. Run these checks with ``pytest tests/promises``."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

COMMITS = {"0.1": "e60e008", "0.2": "3dffa76"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under ``--dist loadgroup``, give each release to one worker, so that it is compiled once."""
    for item in items:
        if "stored" in getattr(item, "fixturenames", ()):
            parameters = item.callspec.params if hasattr(item, "callspec") else {}
            item.add_marker(pytest.mark.xdist_group(parameters.get("version", "0.2")))


@pytest.fixture(scope="session")
def released(pytestconfig):
    """Return a function that gives the folder with a version's files, kept between runs."""

    def unpack(version):
        commit = COMMITS[version]
        folder = pytestconfig.cache.mkdir("releases") / commit
        if folder.exists():
            return folder
        with TemporaryDirectory(dir=folder.parent) as scratch:
            archive, unpacked = Path(scratch, "release.zip"), Path(scratch, "release")
            command = ["git", "archive", f"--output={archive}", commit]
            try:
                subprocess.run(command, cwd=pytestconfig.rootpath, check=True)
            except (OSError, subprocess.CalledProcessError):
                stop = pytest.fail if os.environ.get("CI") else pytest.skip
                stop(f"The released commit {commit} is absent: run this in a full git clone.")
            shutil.unpack_archive(archive, unpacked)
            with suppress(OSError):  # another worker was first
                unpacked.rename(folder)
        return folder

    return unpack
