"""Where the shipped files are, and what a user's path means."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds conf/ and demo/ inside the package; a checkout holds them beside it.
SHIPPED = PACKAGE if (PACKAGE / "conf" / "config.yaml").exists() else PACKAGE.parent
CONF = SHIPPED / "conf"


def user_path(text: str | Path) -> Path:
    """`package:` names a file shipped with the project, and `~` the home folder."""
    name = str(text)
    return SHIPPED / name.removeprefix("package:") if name.startswith("package:") else Path(name).expanduser()
