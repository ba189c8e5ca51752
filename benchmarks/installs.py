"""The package as it is installed with a compiler, and without, imitated by hiding the kernel."""

INSTALLS = {
    "kernel": "pass",
    "no kernel": "from usrp_isac.kernel import library; library.load = lambda: None",
}


def python_arguments(install: str, module: str) -> list[str]:
    """Return the interpreter's arguments that run a module's `main` under an install."""
    return ["-c", f"{INSTALLS[install]}; from {module} import main; main()"]
