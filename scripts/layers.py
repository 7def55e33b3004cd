"""Checks that modules use each other one way only. usage: layers.py [CHECKOUT]

It reads imports and paths as text, and leaves out comments and tests.
"""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# The modules of each folder, the lowest first. One may use only those before it.
ORDERS = {
    "supervisor/src": "ground reach tenant gate template cell conveniences fuzzing",
    "supervisor/src/ground": "sys text shortage threads descriptors print_page scratch side_table "
    "policy value display error host_limits outcome jail channel",
    "supervisor/src/reach": "module_lists network tree imports hooks",
    "supervisor/src/conveniences": "pool job",
    "cli/serve": "bounded files failure schemas queue encoded events table metrics unclaimed service "
    "intake run cells piston fusion status openapi",
    "python/src": "support errors owner borrow settings turns seat values hooks outcome cell pool jobs",
    "hooks/python/_padded_cell": "native data copies wire talk language library awaiting notebook listed "
    "check grading sizes programs ending finalisers operations commands cell forks nested template",
    "hooks/python/_padded_cell/grading": "names standins patches settings states links rules crossing peer "
    "subclasses outline loading solution folder listings foreign elsewhere imports reach assertions "
    "report with_unittest with_pytest suite",
}
# `Call::cell` is public, and a `Value` can be a bastion.
EXCEPTION = (Path("supervisor/src/ground/value/bastion.rs"), Path("supervisor/src/cell/Cell"))
CRATES = ("supervisor/src", "python/src", "cli")
FOLDERS_OWN = ("mod", "lib", "__init__")


def rust_paths(file: Path, source: str) -> Iterator[Path]:
    """Each path that starts with `crate` or `super`, with its groups spelled out."""
    source = re.sub(r'''//.*|'\\?"'|"(?:\\[\s\S]|[^"\\])*"''', "", source)
    source = re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", source)[0]
    crate = next(Path(crate) for crate in CRATES if file.is_relative_to(crate))
    module = file.parent if file.stem in FOLDERS_OWN else file.with_suffix("")
    for start in re.finditer(r"(?<!::)\b(?:crate|super)::", source):
        path, groups = module, []
        for found in re.compile(r"\w+|::|\S").finditer(source, start.start()):
            token, is_joined = found[0], source.startswith("::", found.end())
            if token == "{":
                groups.append(path)
            elif token == "}" and groups:
                groups.pop()
                if not groups:
                    break
            elif token == ",":
                path = groups[-1]
            elif token != "::":
                path = {"crate": crate, "super": path.parent, "self": path}.get(token, path / token)
                if not is_joined:
                    yield path
                    if not groups:
                        break


def python_paths(file: Path, source: str, checkout: Path) -> Iterator[Path]:
    """Each module that is imported. A package's own names lie beneath all of its modules."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            start = file.parents[node.level - 1] if node.level else Path("hooks/python")
            paths = [start.joinpath(*(node.module or "").split("."), alias.name) for alias in node.names]
        elif isinstance(node, ast.Import):
            paths = [Path("hooks/python", *alias.name.split(".")) for alias in node.names]
        else:
            continue
        for path in paths:
            is_module = (checkout / path).is_dir() or (checkout / path).with_suffix(".py").exists()
            if is_module or str(path.parent) not in ORDERS:
                yield path


def faults(checkout: Path, folder: str, order: list[str]) -> Iterator[str]:
    for found in sorted((checkout / folder).rglob("*")):
        file = found.relative_to(checkout)
        user = file.relative_to(folder).with_suffix("").parts[0]
        if file.suffix not in (".rs", ".py") or user in FOLDERS_OWN or "tests" in file.with_suffix("").parts:
            continue
        if user not in order:
            yield f"{file}: give `{user}` a place in the order of {folder}, in scripts/layers.py"
            continue
        source = found.read_text()
        for path in (
            rust_paths(file, source) if file.suffix == ".rs" else python_paths(file, source, checkout)
        ):
            if path.is_relative_to(folder) and (file, path) != EXCEPTION:
                used = "".join(path.relative_to(folder).parts[:1])
                if used not in order:
                    yield f"{file}: takes `{used or '*'}` from the top of {folder}, not from its own module"
                elif order.index(used) > order.index(user):
                    yield f"{file}: uses `{used}`, which is above `{user}`"


def main() -> None:
    checkout = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1]
    found = [f"{folder}: there is no such folder" for folder in ORDERS if not (checkout / folder).is_dir()]
    found += [fault for folder, order in ORDERS.items() for fault in faults(checkout, folder, order.split())]
    sys.exit("\n".join(dict.fromkeys(found)) or None)


if __name__ == "__main__":
    main()
