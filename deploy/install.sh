#!/bin/sh
# Installs, upgrades or removes edge-pv on Debian or Raspberry Pi OS. Safe to run again.
set -eu

usage() {
    cat <<TEXT
Usage: $0 [--wheels FOLDER] [--bridge] [--root FOLDER] [--remove [--purge]]

  --wheels FOLDER  Install offline, from the wheels that 'make wheels' has collected.
  --bridge         Also install the Modbus bridge. An upgrade keeps it.
  --root FOLDER    Install under this folder, and leave users and services alone.
  --remove         Remove the program. Settings and state stay.
  --purge          With --remove: delete those too.
TEXT
}

fail() {
    echo "Error: $*" >&2
    exit 1
}

source=$(cd "$(dirname "$0")/.." && pwd)
root='' wheels='' bridge='' remove='' purge=''
while [ $# -gt 0 ]; do
    case $1 in
    --wheels | --root)
        [ -d "${2:-}" ] || fail "$1 needs a folder that exists"
        if [ "$1" = --root ]; then root=$(cd "$2" && pwd); else wheels=$(cd "$2" && pwd); fi
        shift
        ;;
    --bridge) bridge=yes ;;
    --remove) remove=yes ;;
    --purge) purge=yes ;;
    -h | --help) usage && exit 0 ;;
    *) usage >&2 && exit 2 ;;
    esac
    shift
done
root=${root%/}
[ -z "$purge" ] || [ -n "$remove" ] || fail "--purge goes with --remove"
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, with sudo"

home=$root/opt/edge-pv settings=$root/etc/edge-pv state=$root/var/lib/edge-pv
units=$root/etc/systemd/system commands=$root/usr/local/bin
umask 022

# Runs a command that changes the machine itself, which --root must not.
live() {
    [ -n "$root" ] || "$@"
}

services() {
    [ ! -d /run/systemd/system ] || live systemctl "$@"
}

if [ -n "$remove" ]; then
    for name in edge-pv edge-pv-bridge; do
        [ ! -e "$units/$name.service" ] || services disable --now "$name.service"
        rm -f "$units/$name.service" "$commands/$name"
    done
    services daemon-reload
    rm -rf "$home"
    if [ -n "$purge" ]; then
        rm -rf "$settings" "$state" "$units/edge-pv.service.d" "$units/edge-pv-bridge.service.d"
        ! id edge-pv >/dev/null 2>&1 || live userdel edge-pv
        echo "Removed edge-pv, with its settings and state."
    else
        echo "Removed edge-pv. $settings and $state stay; --purge deletes them."
    fi
    exit 0
fi

# The system's own, because the service cannot read one in a home folder.
python=${PYTHON:-/usr/bin/python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "edge-pv needs Python 3.11 or later, as in Debian 12; set PYTHON to one"
"$python" -c 'import ensurepip' 2>/dev/null || fail "run: apt-get install python3-venv"

# PyPI has no 32-bit NumPy or onnxruntime, so there Debian's own are used, whatever their versions.
debians='' shared=''
if "$python" -c 'import sys; sys.exit(sys.maxsize > 2**32)'; then
    debians='numpy onnxruntime cryptography' shared=--system-site-packages
    "$python" -c 'import sys, importlib.util as u; sys.exit(not all(map(u.find_spec, sys.argv[1:])))' $debians ||
        fail "a 32-bit system needs Debian 13 or later, and:" \
            "apt-get install --no-install-recommends$(printf ' python3-%s' $debians)"
fi

# Each release gets its own folder, so a failed upgrade leaves the running one as it was.
[ ! -e "$units/edge-pv-bridge.service" ] || bridge=yes
mkdir -p "$home" "$settings" "$units" "$commands"
release=$(mktemp -d "$home/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
trap 'exit 1' HUP INT TERM
chmod 755 "$release"
"$python" -m venv $shared "$release"
if [ -n "$wheels" ]; then
    set -- --no-index --find-links "$wheels" "edge-pv${bridge:+[bridge]}"
else
    # Built from a copy, so that root leaves no files in the checkout.
    mkdir "$release/source"
    (cd "$source" && cp -R pyproject.toml README.md edge_pv firmware_bridge "$release/source")
    cp "$source/constraints.txt" "$release"
    for name in $debians; do sed -i "/^$name==/d" "$release/constraints.txt"; done
    set -- --constraint "$release/constraints.txt" "$release/source${bridge:+[bridge]}"
fi
"$release/bin/pip" install --quiet --disable-pip-version-check "$@" ||
    fail "pip failed, and nothing was changed"
rm -rf "$release/source"
"$release/bin/edge-pv" bundle show >/dev/null ||
    fail "the new release does not run on this machine, and nothing was changed"
if [ -e "$home/current" ] && [ -e "$settings/edge-pv.toml" ]; then
    "$release/bin/edge-pv" doctor --config "$settings/edge-pv.toml" --seconds 0 >/dev/null ||
        fail "the new release refuses the settings, and nothing was changed"
fi

id edge-pv >/dev/null 2>&1 ||
    live useradd --system --user-group --no-create-home --shell /usr/sbin/nologin edge-pv
install -d -m 750 "$state"
live chown edge-pv:edge-pv "$state"

# Settings are written once, and never touched again.
new=''
if [ ! -e "$settings/edge-pv.toml" ]; then
    sed 's|^# state_dir|state_dir|' "$source/deploy/edge-pv.toml" >"$settings/edge-pv.toml"
    new=edge-pv.toml
fi
if [ -n "$bridge" ] && [ ! -e "$settings/bridge.toml" ]; then
    cp "$source/deploy/bridge.toml" "$settings"
    new="$new bridge.toml"
fi
for name in $new; do
    chmod 640 "$settings/$name"
    live chgrp edge-pv "$settings/$name"
done

previous=$(readlink "$home/current" || true)
ln -sfn "$(basename "$release")" "$home/next"
trap - EXIT
mv -T "$home/next" "$home/current"
for name in edge-pv ${bridge:+edge-pv-bridge}; do
    install -m 644 "$source/systemd/$name.service" "$units"
    ln -sfn "../../../opt/edge-pv/current/bin/$name" "$commands/$name"
done
services daemon-reload
services try-restart edge-pv.service ${bridge:+edge-pv-bridge.service}
for old in "$home"/release-*; do
    [ "$old" = "$release" ] || [ "$old" = "$home/$previous" ] || rm -rf "$old"
done

echo "Installed $("$release/bin/edge-pv" --version)."
for name in $new; do
    case $name in bridge.toml) unit=edge-pv-bridge ;; *) unit=edge-pv ;; esac
    echo "Edit $settings/$name, then run: systemctl enable --now $unit"
done
