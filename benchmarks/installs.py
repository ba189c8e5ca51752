"""The ways in which the package may be installed, each imitated by hiding what it lacks."""

_NO_EXTRA = "import sys; sys.modules['pyfftw'] = None"
_NO_KERNEL = "from usrp_isac.kernel import library; library.load = lambda: None"
_INSTALLS = {
    "fast": (),
    "plain": (_NO_EXTRA,),
    "fast, no kernel": (_NO_KERNEL,),
    "plain, no kernel": (_NO_EXTRA, _NO_KERNEL),
}


def python_arguments(install: str, module: str) -> list[str]:
    """Return the interpreter's arguments that run a module's `main` under an install."""
    return ["-c", "; ".join([*_INSTALLS[install], f"from {module} import main; main()"])]
