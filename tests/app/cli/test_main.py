from importlib.metadata import version

from tests.support.service import epivigia


def test_it_says_which_version_is_installed():
    done = epivigia("--version")
    assert (done.returncode, done.stdout) == (0, f"epivigia {version('epivigia')}\n")
