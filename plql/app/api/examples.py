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
    home = package / "shipped" if (package / "shipped").is_dir() else package.parent  # or a clone
    result: dict[str, Any] = {"out": str(folder), "copied": [], "kept": []}
    for source, target in (("examples", Path(folder)), ("configs", Path(folder, "configs"))):
        files.make_folder(target)
        for original in sorted(path for path in (home / source).iterdir() if path.suffix in _KINDS):
            try:
                with open(target / original.name, "xb", opener=files.owner_only) as copy:
                    copy.write(original.read_bytes())
                result["copied"].append(str(target / original.name))
            except FileExistsError:
                result["kept"].append(str(target / original.name))
    return result
