"""Compiles the kernel while the package is installed. Without a compiler, it is left out."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_KERNEL = "usrp_isac/kernel"


class KernelHook(BuildHookInterface):  # type: ignore[misc]
    """Puts the library into the wheel, or into the checkout for an editable install."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile."""
        compile_into = runpy.run_path(str(Path(self.root, _KERNEL, "build.py")))["compile_into"]
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            compile_into(Path(self.root, _KERNEL))
        elif library := compile_into(Path(self._scratch.name)):
            build_data["force_include"][str(library)] = f"{_KERNEL}/{library.name}"
            # It does not link to Python, so one wheel serves every version.
            build_data["tag"] = f"py3-none-{sysconfig.get_platform().replace('-', '_')}"
            build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Tidy up."""
        self._scratch.cleanup()
