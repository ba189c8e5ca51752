"""Compiling the kernel. The installer runs this, so it imports only the standard library."""

import os
import platform
import shlex
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
_FLAGS = ("-std=gnu11", "-O3", "-mavx2", "-mfma", "-ffp-contract=fast", "-fPIC", "-shared")


def suits_platform() -> bool:
    """Return whether the kernel is written for this system."""
    return (sys.platform, platform.machine()) == ("linux", "x86_64") and sys.maxsize > 2**32


def library_name() -> str:
    """Return a name that changes with the sources, so that an outdated build is never loaded."""
    sources = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    return f"library-{zlib.crc32(sources + ' '.join(_FLAGS).encode()):08x}.so"


def compile_into(folder: Path) -> Path | None:
    """Build the library with `$CC` and return it; if that fails, say why and return None."""
    if not suits_platform():
        return None
    # Built aside and renamed, since overwriting a library crashes the programs that have it open.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        built = Path(scratch, library_name())
        try:
            compiler = shlex.split(os.environ.get("CC") or "cc")
            subprocess.run([*compiler, *_FLAGS, FOLDER / "library.c", "-o", built], check=True)
        except (OSError, ValueError, subprocess.CalledProcessError) as error:
            print(f"usrp-isac is installed without its compiled kernel: {error}", file=sys.stderr)
            return None
        for outdated in set(folder.glob("library-*.so")) - {folder / built.name}:
            outdated.unlink(missing_ok=True)
        return built.replace(folder / built.name)
