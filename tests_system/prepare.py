"""Fetches all that the system tests need: `python tests_system/prepare.py FOLDER`.

This is their only step with a network. What FOLDER holds is kept, but for edge-pv's own wheel.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASED = "1ec8eef"
DEBIANS_OWN = ("numpy", "onnxruntime", "cryptography")
# Debian's release, architecture and packages.
ROOTS = {
    "systemd": ("bookworm", "amd64", "systemd,systemd-sysv,dbus,python3-venv,procps"),
    "tools": ("trixie", "amd64", "python3-venv,buildah,netavark,qemu-user"),
    "base": ("trixie", "amd64", "python3-venv"),
    "arm64": ("trixie", "arm64", "python3-venv,libstdc++6"),
    "armhf": ("trixie", "armhf", "python3-venv," + ",".join(f"python3-{n}" for n in DEBIANS_OWN)),
}
# Python's version and processor.
WHEELS = {
    "systemd": ("3.11", "x86_64"),
    "base": ("3.13", "x86_64"),
    "arm64": ("3.13", "aarch64"),
    "armhf": ("3.13", "armv7l"),
}


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


def pip(*words):
    run(sys.executable, "-m", "pip", "--quiet", *words)


@contextmanager
def making(folder):
    """So that an interrupted run leaves nothing that looks finished."""
    print(f"Fetching {folder.name}", flush=True)
    partial = folder.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    yield partial
    partial.rename(folder)


def debian_source():
    """The one that this machine uses."""
    ask = "apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"
    found = run(*ask, capture_output=True, text=True).stdout.split()
    return found[0] if found else sys.exit("apt knows no Debian source; run: apt-get update")


def make_root(folder, release, architecture, packages):
    # Another processor's packages are only unpacked, which needs no binfmt handler.
    variant = "apt" if architecture == "amd64" else "extract"
    run(
        *("mmdebstrap", "--quiet", "--mode=root", "--skip=check/qemu", f"--variant={variant}"),
        *(f"--arch={architecture}", f"--include={packages}", "--dpkgopt=force-unsafe-io"),
        *(release, folder, debian_source()),
    )


def fetch_wheels(folder, python, processor):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    needed = project["project"]["dependencies"] + project["build-system"]["requires"]
    if processor == "armv7l":
        needed = [name for name in needed if not name.startswith(DEBIANS_OWN)]
    pip(
        *("download", "--only-binary=:all:", f"--python-version={python}", f"--dest={folder}"),
        *(f"--platform=manylinux_2_{glibc}_{processor}" for glibc in range(17, 37)),
        *(f"--platform=manylinux2014_{processor}", f"--constraint={CHECKOUT}/constraints.txt"),
        *needed,
    )


def build(source):
    pip("wheel", "--no-deps", f"--wheel-dir={source}/dist", source)


def main(folder):
    if os.geteuid() or not (shutil.which("mmdebstrap") and shutil.which("systemd-nspawn")):
        sys.exit("Run this as root, after: apt-get install mmdebstrap systemd-container mosquitto")
    folder.mkdir(exist_ok=True)
    for name, recipe in ROOTS.items():
        if not (folder / name).exists():
            with making(folder / name) as root:
                make_root(root, *recipe)
    for name, target in WHEELS.items():
        if not (folder / f"{name}-wheels").exists():
            with making(folder / f"{name}-wheels") as wheels:
                fetch_wheels(wheels, *target)
    if not (folder / "released").exists():
        with making(folder / "released") as source:
            source.mkdir()
            packed = run("git", "-C", CHECKOUT, "archive", RELEASED, capture_output=True).stdout
            run("tar", "-xC", source, input=packed)
            build(source)
    shutil.rmtree(current := folder / "current", ignore_errors=True)
    listing = "git", "-C", CHECKOUT, "ls-files", "--cached", "--others", "--exclude-standard"
    for name in run(*listing, capture_output=True, text=True).stdout.splitlines():
        if (CHECKOUT / name).exists():
            (current / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, current / name)
    build(current)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
