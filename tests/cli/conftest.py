import subprocess
import sys

import pytest

from tests.support import sir


@pytest.fixture
def abmepi_command(tmp_path):
    """Runs the real command in an empty folder that has sir.toml."""
    sir().save(tmp_path / "sir.toml")

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "abmepi", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        assert ("Traceback" in done.stderr) == (status == 3)
        return done

    return run
