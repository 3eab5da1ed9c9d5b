"""Lists what a program could use in a release. To write the list from a checkout of that release:

python tests/released/surface.py CHECKOUT > tests/released/1.0.0.txt

Each line is a module, `module:name` or `module:Class.member`, then the parameters if it can be called.
"""

import ast
import inspect
import sys
from enum import Enum
from importlib import import_module
from pathlib import Path


def signature_of(function):
    if hasattr(function, "model_rebuild"):
        function.model_rebuild()  # Until its first use, a settings class shows only `**data`.
    return inspect.signature(function)


def parameters(function):
    """The signature without its types, and with `...` for each default."""
    signature = signature_of(function)
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign) or (isinstance(node, ast.AnnAssign) and node.value):
            for target in getattr(node, "targets", None) or [node.target]:
                for name in ast.walk(target):
                    if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                        yield name.id, node


def _line(name, value):
    is_class = inspect.isclass(value) and not issubclass(value, Enum)
    if not (is_class or inspect.isfunction(inspect.unwrap(value)) or inspect.ismethod(value)):
        return name
    try:
        return name + parameters(value)
    except ValueError:  # The constructor is built in, as an exception's is.
        return name


def _members(cls):
    """Its own, and those that it inherits from other classes of osysd."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("osysd")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return sorted(names - {"model_config", "model_post_init"})


def surface(root):
    for path in sorted((root / "osysd").rglob("*.py")):
        if path.stem == "__main__":  # Importing it runs the program.
            continue
        name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        module = import_module(name)
        assert Path(module.__file__) == path, f"{name} came from {module.__file__}"
        yield name
        defined = dict.fromkeys(getattr(module, "__all__", ())) | dict(
            _defined(ast.parse(path.read_text()).body)
        )
        for public, node in defined.items():
            if public.startswith("_"):
                continue
            value = getattr(module, public)
            yield _line(f"{name}:{public}", value)
            if isinstance(node, ast.ClassDef) and inspect.isclass(value):
                for member in _members(value):
                    yield _line(f"{name}:{public}.{member}", getattr(value, member))


if __name__ == "__main__":
    checkout = Path(sys.argv[1]).resolve()
    sys.path.insert(0, str(checkout))
    print("\n".join(surface(checkout)))
