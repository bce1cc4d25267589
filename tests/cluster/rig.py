"""A stand-in for EC2: moto keeps the books, and each instance in them gets a host of its own with sshd.

All of it lives inside the caller's network namespace, which must have no route out.
"""

import base64
import os
import shutil
import subprocess
import threading
import time
from pathlib import Path

import boto3

from tests.cluster.cloud import Cloud

GATEWAY = "172.31.0.1"
"""In the range of moto's default network, at an address that it never hands out."""
AWS = {
    "AWS_ENDPOINT_URL": f"http://{GATEWAY}:5000",
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
UID = 4242

BOOT = """
set -e
read -r _  # Until the cable is plugged in.
hostname "$name"
ip link set lo up; ip addr add "$address/16" dev eth0; ip link set eth0 up
for file in passwd hosts; do mount --bind "$disk/$file" "/etc/$file"; done
mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /dev/shm
mkdir /run/sshd /run/wheels /run/disk
mount --bind "$wheels" /run/wheels; mount --bind "$disk" /run/disk
mount --bind /run/disk/home /home; mount --bind /run/disk/tmp /tmp
if [ -e /run/disk/user_data ]; then  # Without root, so that only the rig's own `poweroff` can have any effect.
  mv /run/disk/user_data /run/user_data
  PATH=/run/disk/bin:/usr/bin:/bin setpriv --reuid "$uid" --regid 100 --clear-groups bash /run/user_data || true
fi
/usr/sbin/sshd -D -e -f /dev/null -h /run/disk/host_key -o PasswordAuthentication=no -o PidFile=none &
wait  # This shell is process 1, and reaps orphans.
"""
POWEROFF = "#!/bin/sh\ntouch /run/disk/tmp/powered-off\n"


def shell(command):
    subprocess.run(command, shell=True, check=True)


class Rig:
    def __init__(self, folder, wheels):
        self.folder, self.wheels = folder, wheels
        self.hosts, self._boots, self._closing = {}, 0, threading.Event()
        routes = subprocess.check_output(["ip", "route", "show", "table", "all"], text=True).splitlines()
        assert all(" dev lo " in route for route in routes), "the rig needs an empty network namespace"
        shell(f"ip link set lo up && ip link add br0 type bridge && ip addr add {GATEWAY}/16 dev br0")
        shell("ip link set br0 address 02:00:00:00:00:01 up")
        os.environ.update(AWS, MOTO_IAM_LOAD_MANAGED_POLICIES="true")
        self.cloud = Cloud(GATEWAY, 5000)
        self.ec2 = boto3.client("ec2")
        self._keeper = threading.Thread(target=self._follow_the_books, daemon=True)
        self._keeper.start()

    def instances(self, kind=None, state=None):
        found = [each for batch in self.ec2.describe_instances()["Reservations"] for each in batch["Instances"]]
        return [
            each
            for each in found
            if state in (None, each["State"]["Name"])
            and (kind is None or {"Key": "ray-node-type", "Value": kind} in each.get("Tags", []))
        ]

    def home(self, instance):
        return self.folder / instance["InstanceId"] / "home" / "ubuntu"

    def close(self):
        self._closing.set()
        self._keeper.join()
        for host in self.hosts.values():
            host.kill()
        self.cloud.close()

    def has_started_ray(self, instance):
        """For long enough that the instance's `UserData` script has seen it."""
        folder = self.folder / instance["InstanceId"] / "tmp" / "ray"
        return any(time.time() - socket.stat().st_mtime > 20 for socket in folder.glob("session_2*/sockets/raylet"))

    def has_powered_off(self, instance):
        return (self.folder / instance["InstanceId"] / "tmp" / "powered-off").exists()

    def _attribute(self, name, attribute):
        answer = self.ec2.describe_instance_attribute(InstanceId=name, Attribute=attribute[0].lower() + attribute[1:])
        return answer[attribute]["Value"]

    def _follow_the_books(self):
        while not self._closing.wait(1):
            for instance in self.instances():
                name, running = instance["InstanceId"], instance["State"]["Name"] == "running"
                if running and name not in self.hosts:
                    self.hosts[name] = self._boot(instance)
                elif name in self.hosts and not running:
                    self.hosts.pop(name).kill()  # Its process 1 dies with it, and so does everything on the host.
                elif running and self.has_powered_off(instance):
                    behaviour = self._attribute(name, "InstanceInitiatedShutdownBehavior")
                    getattr(self.ec2, f"{behaviour}_instances")(InstanceIds=[name])

    def _make_disk(self, instance):
        name, address, home = instance["InstanceId"], instance["PrivateIpAddress"], self.home(instance)
        disk = self.folder / name
        (home / ".ssh").mkdir(parents=True)
        (disk / "tmp").mkdir()
        (disk / "tmp").chmod(0o1777)
        users = [line for line in Path("/etc/passwd").read_text().splitlines() if not line.startswith("ubuntu:")]
        (disk / "passwd").write_text("\n".join([*users, f"ubuntu:*:{UID}:100::/home/ubuntu:/bin/bash\n"]))
        (disk / "hosts").write_text(f"127.0.0.1 localhost\n{address} {name}\n")
        variables = AWS | {key: value for key, value in os.environ.items() if key.startswith("OPENBLAS_")}
        variables |= {"PIP_CONFIG_FILE": "/dev/null", "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/run/wheels"}
        variables |= {"PIP_COMPILE": "0"}  # Compiling every module would take most of a host's setup.
        (home / ".bashrc").write_text("".join(f"export {key}={value}\n" for key, value in variables.items()))
        (home / ".profile").write_text("PATH=/usr/bin:/bin\n. ~/.bashrc\n")
        shell(f"ssh-keygen -q -t ed25519 -N '' -f {disk}/host_key")
        shell(f"ssh-keygen -y -f ~/.ssh/{instance['KeyName']}.pem > {home}/.ssh/authorized_keys")
        shell(f"chown -R {UID}:100 {home}")
        (disk / "bin").mkdir()
        (disk / "bin" / "poweroff").write_text(POWEROFF)
        (disk / "bin" / "poweroff").chmod(0o755)
        (disk / "user_data").write_bytes(base64.b64decode(self._attribute(name, "UserData")))

    def _boot(self, instance):
        name, address = instance["InstanceId"], instance["PrivateIpAddress"]
        disk = self.folder / name
        if not disk.exists():  # Or it was stopped, and is started again.
            self._make_disk(instance)
        namespaces = "--net", "--pid", "--mount", "--uts", "--ipc", "--fork", "--mount-proc", "--kill-child"
        facts = {"name": name, "address": address, "disk": str(disk), "wheels": str(self.wheels), "uid": str(UID)}
        with (disk / "console").open("w") as console:
            host = subprocess.Popen(
                [shutil.which("unshare"), *namespaces, "bash", "-c", "echo; exec >&2;" + BOOT],
                env=facts | {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=console,
            )
        host.stdout.readline()
        self._boots += 1
        cable = f"veth{self._boots}"
        shell(f"ip link add {cable} type veth peer name eth0 netns {host.pid} && ip link set {cable} master br0 up")
        host.stdin.write(b"\n")
        host.stdin.flush()
        return host
