#!/usr/bin/env bash
# Installs what the rig's hosts need, and fetches the wheels that they install from. Needs root and Debian or Ubuntu.
set -euo pipefail
[ "$(id -u)" = 0 ] || { echo "make test-cluster needs root, to create namespaces" >&2; exit 2; }

packages=(openssh-server openssh-client rsync iproute2 procps tmux python3-venv)
if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
  apt-get update -q
  DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${packages[@]}"
fi

version=$(/usr/bin/python3 -c 'import platform; print(platform.python_version())')
"$1" -m pip download --quiet --dest build/wheels --only-binary :all: --python-version "$version" \
  --constraint constraints.txt ".[aws,cec,coco]" hatchling
