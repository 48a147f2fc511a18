"""The wheel is whole, and the package's imports have no cycle."""

import ast
import graphlib
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_carries_its_data_and_finds_the_sample_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
        names = {Path(name).name for name in wheel.namelist()}
    assert {"py.typed", "__init__.pyi", "LICENSE", "CITATION.cff", "credit.html", "style.css"} <= names
    code = "import hmmem; print(hmmem.__file__, hmmem.credit.sample_cohort())"
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    assert str(tmp_path) in printed
    assert "16 entities" in printed


def test_modules_import_each_other_without_a_cycle():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "hmmem").rglob("*.py")}
    graph = {}
    for module, path in paths.items():
        imports = [
            node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        named = {
            name for node in imports for name in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        }
        graph[module] = named & paths.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)
