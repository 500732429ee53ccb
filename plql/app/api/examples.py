"""The examples, for someone who has installed plql and has no clone."""

from pathlib import Path
from typing import Any

from plql.core import files
from plql.core.config import StrPath

_KINDS = (".py", ".toml", ".ipynb", ".mjs")


def copy_examples(folder: StrPath) -> dict[str, Any]:
    """Copy the examples to `folder`, and the configs to its configs/. Files there are kept.

    Returns:
        The files that were `copied`, and those that were `kept`.
    """
    package = Path(__file__).parents[2]
    # An installed package holds them in shipped/, and a clone has them beside the package.
    root = package / "shipped" if (package / "shipped").is_dir() else package.parent
    result: dict[str, Any] = {"out": str(folder), "copied": [], "kept": []}
    for source, target in (("examples", Path(folder)), ("configs", Path(folder, "configs"))):
        files.make_folder(target)
        for original in sorted(path for path in (root / source).iterdir() if path.suffix in _KINDS):
            copy = target / original.name
            try:
                with open(copy, "xb", opener=files.owner_only) as file:
                    file.write(original.read_bytes())
                result["copied"].append(str(copy))
            except FileExistsError:
                result["kept"].append(str(copy))
    return result
