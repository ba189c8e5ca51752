import ctypes
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from usrp_isac.kernel import build, library

needs_compiler = pytest.mark.skipif(
    not (build.suits_platform() and shutil.which("cc")), reason="the kernel cannot be built here"
)


@pytest.fixture
def sources(tmp_path, monkeypatch):
    """A copy of the kernel's sources, which are built and loaded in place of the real ones."""
    for path in build.FOLDER.glob("*.[ch]"):
        shutil.copy(path, tmp_path)
    monkeypatch.setattr(build, "FOLDER", tmp_path)
    return tmp_path


@needs_compiler
def test_installing_built_the_kernel():
    flags = Path("/proc/cpuinfo").read_text().split()
    assert (library.open_library() is not None) == ({"avx2", "fma"} <= set(flags))


@needs_compiler
def test_it_builds_without_a_warning_and_replaces_an_outdated_build(sources, monkeypatch):
    outdated = sources / build.library_name()
    outdated.touch()
    with (sources / "lanes.h").open("a") as header:
        header.write("/* A change. */\n")
    monkeypatch.setenv("CC", "cc -Wall -Wextra -Werror")
    built = build.compile_into(sources)
    assert list(sources.glob("*.so")) == [built] != [outdated]
    assert hasattr(ctypes.CDLL(str(built)), "add_maps")


@pytest.mark.skipif(not build.suits_platform(), reason="the kernel is not written for this system")
@pytest.mark.parametrize("compiler", ["false", "true", "no-such-compiler", "'unclosed"])
def test_without_a_compiler_the_install_goes_on(sources, monkeypatch, capsys, compiler):
    before = set(sources.iterdir())
    monkeypatch.setenv("CC", compiler)
    assert build.compile_into(sources) is None
    assert "without its compiled kernel" in capsys.readouterr().err
    assert set(sources.iterdir()) == before


@pytest.mark.skipif(not build.suits_platform(), reason="the kernel is not written for this system")
def test_nor_does_a_folder_that_cannot_be_written_stop_it(tmp_path):
    assert build.compile_into(tmp_path / "missing") is None


@needs_compiler
def test_the_script_builds_only_what_is_missing(sources):
    script = shutil.copy(build.__file__, sources)
    subprocess.run([sys.executable, script], check=True)
    made = (sources / build.library_name()).stat()
    subprocess.run([sys.executable, script], check=True)
    assert (sources / build.library_name()).stat() == made


def test_neither_an_outdated_nor_a_damaged_build_is_loaded(sources):
    for built in Path(build.__file__).parent.glob("*.so"):
        shutil.copy(built, sources)
    with (sources / "fft.h").open("a") as header:
        header.write("/* A change. */\n")
    assert library.open_library() is None
    (sources / build.library_name()).write_text("no library")
    assert library.open_library() is None
