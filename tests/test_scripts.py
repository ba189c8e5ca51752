import os
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "scripts/venv.sh"


@pytest.mark.parametrize(("named", "winner"), [(False, "conda"), (True, "mine")])
def test_an_active_conda_environments_uhd_comes_before_the_systems(tmp_path, named, winner):
    for name in ("conda", "mine"):
        python = tmp_path / f"{name} env/bin/python"
        python.parent.mkdir(parents=True)
        python.write_text("#!/bin/sh\necho /where/its/uhd/is\n")
        python.chmod(0o755)
    variables = {"CONDA_PREFIX": f"{tmp_path}/conda env", "PYTHON": str(python) if named else ""}
    command = ["bash", "-euc", 'source "$0"; uhd_python', SCRIPT]
    chosen = subprocess.check_output(command, env=os.environ | variables, text=True)
    assert chosen == f"{tmp_path}/{winner} env/bin/python\n"
