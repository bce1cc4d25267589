#!/usr/bin/env bash
# Installs Slurm for the rig, and starts none of its services. Needs root and Debian or Ubuntu.
set -euo pipefail
[ "$(id -u)" = 0 ] || { echo "make test-cluster needs root, to create namespaces" >&2; exit 2; }

packages=(slurm-wlm munge iproute2)
dpkg -s "${packages[@]}" >/dev/null 2>&1 && exit
if [ ! -e /usr/sbin/policy-rc.d ]; then
  trap 'rm /usr/sbin/policy-rc.d' EXIT
  printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
  chmod +x /usr/sbin/policy-rc.d
fi
apt-get update -q
DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${packages[@]}"
