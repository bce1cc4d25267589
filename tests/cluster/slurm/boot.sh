#!/usr/bin/env bash
# boot.sh DISK FOLDER...: process 1 of the rig's login host, in namespaces of its own. It starts Slurm and three nodes.
# DISK has home/, which all hosts share, and gets their logs. The FOLDERs have Python and the code.
set -euo pipefail
[ $$ = 1 ] && [ -z "$(ip route show table all)" ] || { echo "the rig needs new PID and network namespaces" >&2; exit 2; }
disk=$1
shift

mount -t tmpfs tmpfs /run
mkdir /run/{disk,state,spool,munge,kept}
mount --bind "$disk" /run/disk
mount -t tmpfs tmpfs /etc/slurm
cp "$(dirname "$0")/slurm.conf" /etc/slurm/
echo CgroupPlugin=cgroup/v1 >/etc/slurm/cgroup.conf
mount -t tmpfs tmpfs /sys/fs/cgroup
printf '127.0.0.1 localhost\n10.77.0.100 login\n10.77.0.1 n1\n10.77.0.2 n2\n10.77.0.3 n3\n' >/run/hosts
{ grep -v '^[^:]*:[^:]*:4242:' /etc/passwd; echo 'researcher:*:4242:100::/home/researcher:/bin/bash'; } >/run/passwd
for file in hosts passwd; do mount --bind "/run/$file" "/etc/$file"; done

# Each host gets a /root, /home and /tmp of its own. The FOLDERs may lie below those, and are put back in their places.
for folder; do
  mkdir -p "/run/kept$folder"
  mount --bind "$folder" "/run/kept$folder"
done
own_folders() {
  for each in /root /home; do mount -t tmpfs -o mode=755 tmpfs $each; done
  for each in /tmp /dev/shm /run/spool; do mount -t tmpfs tmpfs $each; done
  mkdir /home/researcher
  mount --bind /run/disk/home /home/researcher
  for folder; do
    mkdir -p "$folder"
    mount --bind "/run/kept$folder" "$folder"
  done
}
node() {
  hostname "$name"
  until ip link show eth0 >/dev/null 2>&1; do sleep 0.1; done
  ip link set lo up
  ip addr add "10.77.0.${name#n}/24" dev eth0
  ip link set eth0 up
  own_folders "$@"
  slurmd -D &
  wait # This shell is process 1, and reaps orphans.
}
export -f own_folders node
own_folders "$@"
cd /

hostname login
ip link set lo up
ip link add br0 type bridge
ip addr add 10.77.0.100/24 dev br0
ip link set br0 address 02:00:00:00:00:01 up
mungekey --keyfile /run/munge/key
munged --foreground --force --key-file /run/munge/key --seed-file /run/munge/seed >/run/disk/munged.log 2>&1 &
until [ -S /run/munge/munge.socket.2 ]; do sleep 0.1; done
slurmctld -D >/run/disk/slurmctld.log 2>&1 &
for name in n1 n2 n3; do
  name=$name unshare --net --pid --mount --uts --ipc --fork --mount-proc --kill-child \
    bash -ec 'node "$@"' node "$@" >"/run/disk/$name.log" 2>&1 &
  until [ "$(readlink /proc/$!/ns/net)" != "$(readlink /proc/1/ns/net)" ]; do sleep 0.1; done
  ip link add "to-$name" type veth peer name eth0 netns $!
  ip link set "to-$name" master br0 up
done
echo booted
wait
