"""What is built holds all that the product needs."""

import subprocess
import sys
import zipfile

from algorithms.callables.ownership import OUR_PACKAGES
from tests.support import ROOT


def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (
        path for package in (*OUR_PACKAGES, "ccpso") for path in (ROOT / package).rglob("*.*") if path.suffix != ".pyc"
    )
    assert packed == {path.relative_to(ROOT).as_posix() for path in files}
