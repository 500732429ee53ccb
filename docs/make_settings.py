"""Writes settings.md from plql/core/config/. A test fails when the two differ."""

import json
from pathlib import Path

from plql.core.config import Section, Settings

HEAD = """# Settings

Give settings in a TOML file (`--config`), one by one (`--set section.key=value`), or by the flag
named below. A flag beats `--set`, which beats the file. Paths in a file are relative to that file.
`configs/` has examples. `python docs/make_settings.py` writes this page from the code.
"""


def page() -> str:
    lines = [HEAD]
    for name, section in Settings():
        if isinstance(section, Section):
            lines += [
                f"## {name}\n\n{section.__doc__}\n\n| key | default | meaning |\n|---|---|---|"
            ]
            for key, value in section:
                default = "unset" if value is None else f"`{json.dumps(value)}`"
                meaning = " ".join((type(section).model_fields[key].description or "").split())
                lines.append(f"| `{name}.{key}` | {default} | {meaning} |")
            lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(page())
