"""Real Slurm on one machine: a login host and three nodes of two CPUs, in namespaces that have no route out."""

import os
import subprocess
import sys
from pathlib import Path

import psutil

from tests.support import HANG, ROOT, wait_for

UID = 4242
HOME = "/home/researcher"
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class Rig:
    def __init__(self, disk):
        self.home = disk / "home"
        self.home.mkdir()
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")  # Or Ray's head asks cloud metadata addresses.
        namespaces = "--net", "--pid", "--mount", "--uts", "--ipc", "--fork", "--mount-proc", "--kill-child"
        folders = sorted({str(Path(each).resolve()) for each in (sys.base_prefix, sys.prefix, ROOT)})
        command = ["unshare", *namespaces, "bash", Path(__file__).with_name("boot.sh"), disk, *folders]
        self._outer = subprocess.Popen(command, env={"PATH": SYSTEM_PATH}, stdout=subprocess.PIPE, text=True)
        with self._outer.stdout as printed:
            assert printed.readline() == "booted\n"
        (self._login,) = psutil.Process(self._outer.pid).children()

    def wait_until_idle(self):
        wait_for(lambda: self.shell("sinfo --noheader --format='%D %t'", as_root=True).strip() == "3 idle")

    def close(self):
        self._outer.kill()  # The login host's process 1 dies with it, and so does everything on all hosts.
        self._outer.wait()

    def shell(self, command, folder="", *, as_root=False):
        """Run a command on the login host, in a folder of the researcher's home. Returns what it printed."""
        variables = {key: value for key, value in os.environ.items() if key.startswith(("OPENBLAS_", "RAY_USAGE_"))}
        variables |= {"HOME": HOME, "PATH": f"{Path(sys.executable).parent}:{SYSTEM_PATH}", "LANG": "C.UTF-8"}
        variables |= {"AWS_EC2_METADATA_DISABLED": "true"}
        user = [] if as_root else ["--setuid", str(UID), "--setgid", "100"]
        hosts = "--net", "--pid", "--mount", "--uts", "--ipc"
        enter = ["nsenter", "--target", str(self._login.pid), *hosts, *user]
        script = f"cd {HOME}/{folder} && {command}"
        done = subprocess.run(
            [*enter, "bash", "-c", script], env=variables, capture_output=True, text=True, timeout=HANG
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def give_to_the_researcher(self):
        subprocess.run(["chown", "-R", f"{UID}:100", self.home], check=True)

    def submit(self, arguments, folder):
        self.give_to_the_researcher()
        return self.shell(f"sbatch --parsable {arguments}", folder).strip()

    def fact(self, job, name):
        """Such as JobState or ExitCode."""
        words = self.shell(f"scontrol show job {job}").split()
        return next(word.partition("=")[2] for word in words if word.startswith(f"{name}="))

    def wait_for_end(self, job):
        """Return the job's last state."""
        wait_for(lambda: self.fact(job, "JobState") not in ("PENDING", "RUNNING", "COMPLETING"))
        return self.fact(job, "JobState")

    def researchers_processes(self):
        processes = psutil.process_iter(["uids", "status", "cmdline"])
        on_the_rig = set(self._login.children(recursive=True))
        found = (each.info for each in processes if each in on_the_rig)
        return [
            each["cmdline"] for each in found if each["uids"].real == UID and each["status"] != psutil.STATUS_ZOMBIE
        ]
