"""A real nginx on loopback, in front of servers that a test started."""

import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.service.running import is_open, wait_for

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
needs_nginx = pytest.mark.skipif(not NGINX, reason="nginx is not installed")


@contextmanager
def nginx(folder, ports, location=None):
    """Run the example in deploy/ on these ports, with another `location` block if one is given."""
    site = (Path(__file__).parents[2] / "deploy" / "nginx.conf").read_text()
    for usual, port in zip((8080, 8001, 8002), ports, strict=True):
        site = site.replace(f"127.0.0.1:{usual}", f"127.0.0.1:{port}")
    if location:
        site = site[: site.index("location /")] + location + "}"
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}"
        f"http {{ access_log off; {paths}\n{site} }}"
    )
    command = [NGINX, "-p", folder, "-c", "nginx.conf", "-e", folder / "errors"]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: is_open(ports[0]), 60)
            yield f"http://127.0.0.1:{ports[0]}"
        finally:
            process.terminate()
