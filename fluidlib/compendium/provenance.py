"""What a run was made with. Nothing here names the user, the host or a path."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info, threadpool_limits

import fluidlib
from fluidlib.storage import COMMITTED_RUN, DATA, PACKAGE, ROOT, checksum

PACKAGES = ("numpy", "scipy", "matplotlib", "pandas", "papermill", "nbconvert", "ipykernel")


def environment() -> dict[str, Any]:
    """The software, the hardware and the data, now."""
    blas = ("internal_api", "version", "architecture", "num_threads")
    with threadpool_limits(1):  # as in the kernels
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    data = sorted(path for path in DATA.rglob("*.*") if path != COMMITTED_RUN and path.suffix != ".md")
    return {
        "version": fluidlib.__version__,
        **_commit(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": _cpu(),
        "cores": os.cpu_count(),
        "blas": sorted(({key: pool.get(key) for key in blas} for pool in pools), key=str),
        "packages": {name: metadata.version(name) for name in PACKAGES},
        "data_sha256": {path.relative_to(DATA).as_posix(): checksum(path) for path in data},
    }


def _commit() -> dict[str, Any]:
    """From git in a checkout, or from what pip noted of a git URL. None if unknown."""
    with suppress(OSError, subprocess.CalledProcessError):
        if (ROOT / ".git").exists():
            head, status = (
                subprocess.check_output(
                    ["git", *command], cwd=ROOT, errors="replace", stderr=subprocess.DEVNULL
                ).strip()
                for command in (["rev-parse", "HEAD"], ["status", "--porcelain"])
            )
            return {"commit": head, "modified": bool(status)}
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = json.loads(metadata.distribution("fluidlib").read_text("direct_url.json") or "{}")
        return {"commit": origin["vcs_info"]["commit_id"], "modified": None}
    return {"commit": None, "modified": None}


def _cpu() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8")):
            return found[1]
    return platform.processor() or platform.machine()


def without_paths(value: Any, parameters: dict[str, Any]) -> Any:
    """A JSON value in which this machine's folders, and those of the parameters, are cut from every text."""
    paths = [Path(item) for item in parameters.values() if isinstance(item, str) and Path(item).is_absolute()]
    known = (PACKAGE.parent, sys.prefix, sys.base_prefix, Path.cwd(), Path.home(), tempfile.gettempdir())
    folders = {str(folder) + os.sep for folder in (*known, *(path.parent for path in paths))} - {os.sep * 2}
    pattern = "|".join(
        re.escape(json.dumps(folder)[1:-1]) for folder in sorted(folders, key=len, reverse=True)
    )
    return json.loads(re.sub(rf"(?:(?<![\w+/])|(?<=\\n)|(?<=\dm))(?:{pattern})", ".../", json.dumps(value)))
