import os
from pathlib import Path
from subprocess import CompletedProcess

import pytest

# pyarrow's S3 client would otherwise ask a cloud metadata address for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def shared_data():
    """The folder that holds the reference problems, in cases/, and FEMA's tables, in data/."""
    folder = os.environ.get("DISTSOLVE_TEST_DATA")
    if not folder:
        pytest.skip("DISTSOLVE_TEST_DATA is not set: it names the folder of reference cases and FEMA tables")
    if not (Path(folder) / "cases").is_dir():
        pytest.fail(f"DISTSOLVE_TEST_DATA is {folder}, which has no cases/ folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def configs():
    """The project's own example problems and settings."""
    return Path(__file__).parent.parent / "configs"


@pytest.fixture
def run_cli(capsys):
    """Run a command in this process, which spares it the imports."""
    from distsolve.cli import main

    def run(*args):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit:
            main([str(arg) for arg in args])
        return CompletedProcess(args, exit.value.code or 0, *capsys.readouterr())

    return run
