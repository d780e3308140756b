"""Generates code before a wheel, an editable install or a source distribution is built."""

import subprocess
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class GenerateHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # A source distribution has the generated code, and not the .proto files.
        if not Path(self.root, "PKG-INFO").exists():
            subprocess.run([sys.executable, "-m", "codegen"], cwd=self.root, check=True)
