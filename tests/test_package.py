import ast
from pathlib import Path

import usrp_isac

PACKAGE = Path(usrp_isac.__file__).parent
LAYERS = [
    *("errors", "arrays", "progress", "files", "schema", "wire", "kernel"),
    *("ofdm", "shaping", "capture", "radio", "config", "transmitter", "receiver", "lender"),
    *("processor", "studies", "doctor", "report", "live", "cli", "__main__"),
]


def test_imports_point_only_to_earlier_layers():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("usrp_isac."):
                imported = node.module.split(".")[1]
                assert LAYERS.index(imported) <= LAYERS.index(layer), f"{path} imports {imported}"
                assert (layer, imported) != ("processor", "radio"), f"{path} knows of radios"


def test_every_export_resolves():
    assert [getattr(usrp_isac, name).__name__ for name in usrp_isac.__all__] == usrp_isac.__all__
