"""Pages as headless Chromium builds them."""

import os
import shutil
import subprocess
import tempfile

import pytest

_OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


def chromium(url, *arguments):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs Chromium on the PATH")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = [
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            f"--user-data-dir={profile}",
            no_names,
            *_OFFLINE,
            *as_root,
        ]
        return subprocess.run(
            [program, *options, *arguments, url], capture_output=True, text=True, check=True, timeout=120
        ).stdout


def rendered(url):
    return chromium(url, "--dump-dom")
