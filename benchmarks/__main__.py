"""Run the benchmarks that are named, or all of them. Nothing else should be using the machine."""

import ast
import subprocess
import sys
from pathlib import Path


def benchmarks() -> dict[str, str]:
    """Each module or package that has a `main`, with the first line of its docstring."""
    folder = Path(__file__).parent
    files = {p.stem: p for p in folder.glob("[!_]*.py")}
    files |= {p.parent.name: p for p in folder.glob("*/__main__.py")}
    trees = {name: ast.parse(files[name].read_bytes()) for name in sorted(files)}
    return {
        name: (ast.get_docstring(tree) or "").partition("\n")[0]
        for name, tree in trees.items()
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in tree.body)
    }


known = benchmarks()
if strangers := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark is called {strangers.pop()}. Choose from: {', '.join(known)}.")
for chosen in sys.argv[1:] or known:
    print(f"\n## {chosen}: {known[chosen]}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{chosen}"], check=True)
