"""The package as users get it, outside the checkout. Nothing is downloaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.runs import contents, records, wavecrest

ROOT = Path(__file__).parents[2]
PACKAGES = ("wavecrest", "pipelines", "transforms", "state")


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, target):
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")
    call(sys.executable, "-m", "pip", "install", *offline, "--no-compile", "--target", target, source)
    return target


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def installed(source, tmp_path_factory):
    home = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home, source)
    return install(next(home.glob("*.whl")), home / "site")


def package_files(site):
    return {name: contents(site / name) for name in PACKAGES}


def test_the_wheel_and_a_git_url_install_every_file(source, installed, tmp_path):
    call("git", "init", "--quiet", source)
    call("git", "add", *PACKAGES, "pyproject.toml", "setup.py", "README.md", "LICENSE", cwd=source)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    call("git", *author, "commit", "--quiet", "--no-verify", "--message", "Copy the source", cwd=source)
    from_git = install(f"git+{source.as_uri()}", tmp_path)
    assert package_files(from_git) == package_files(installed) == package_files(source)


def run_installed(site, folder, *arguments, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(site), **variables}
    where = call(sys.executable, "-c", "import state; print(state.__file__)", cwd=folder, env=environment)
    assert Path(where).is_relative_to(site)
    return call(sys.executable, site / "bin" / "wavecrest", *arguments, cwd=folder, env=environment)


@pytest.mark.slow
def test_the_installed_demo_runs_outside_the_checkout(installed, tmp_path):
    assert wavecrest("demo", "--out", tmp_path / "here").exit_code == 0
    site = Path(shutil.copytree(installed, tmp_path / "site"))
    for compiled in (path for name in PACKAGES for path in (ROOT / name).rglob("*.nb[ic]")):
        target = site / compiled.relative_to(ROOT)  # which only saves compiling the same source again
        target.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, target)
    run_installed(site, tmp_path, "demo")
    assert records(tmp_path / "wavecrest-demo", "alerts") == records(tmp_path / "here", "alerts") != []
    assert (tmp_path / "wavecrest-demo" / "report.html").exists()


def test_a_read_only_install_with_no_home(installed, tmp_path):
    """A file stands wherever a cache folder would go, which stops even root."""
    site, home = Path(shutil.copytree(installed, tmp_path / "site")), tmp_path / "home"
    for module in list(site.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    home.touch()
    (tmp_path / "in.csv").write_text("tick,a\n0,1\n1,9\n2,1\n")
    before, variables = contents(site), {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    assert '"value": 9' in run_installed(
        site, tmp_path, "bursts", "in.csv", "--thresholds", "1:5", **variables
    )
    assert contents(site) == before
