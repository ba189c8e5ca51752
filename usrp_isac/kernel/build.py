"""Compiling the kernel. The installer runs this, so it imports only the standard library.

As a script, it brings the library beside it up to date.
"""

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
    library = folder / library_name()
    try:
        # Built aside and renamed, since overwriting a library crashes the programs that use it.
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            built, compiler = Path(scratch, library.name), shlex.split(os.environ.get("CC") or "cc")
            if subprocess.call([*compiler, *_FLAGS, FOLDER / "library.c", "-lm", "-o", built]):
                raise OSError(f"{shlex.join(compiler)} failed")
            built.replace(library)
        for outdated in set(folder.glob("library-*.so")) - {library}:
            outdated.unlink(missing_ok=True)
    except (OSError, ValueError) as error:
        print(f"usrp-isac will run without its compiled kernel: {error}", file=sys.stderr)
        return None
    return library


if __name__ == "__main__" and not (FOLDER / library_name()).exists():
    compile_into(FOLDER)
