"""The lines are those of Ray 2.61's autoscaler, which `make test-cluster` reads from the real one."""

from runner.execution.connecting.launch_failures import LaunchFailures

START = "2027-01-02 12:47:31,004\tINFO node_provider.py:478 -- "
QUOTA = (
    f"{START}Failed to launch 1 nodes of type worker: "
    "Node Launch Exception (MaxSpotInstanceCountExceeded): Max spot instance count exceeded\n"
)
LAUNCHED = f"{START}Launched 1 nodes of type worker-m6i.\n"
SETUP = f"{START}Ray installation failed on instance i-1: Ray installation failed with unexpected status: failed\n"


def test_new_failures_are_read_once_and_whole_and_stand_until_they_no_longer_explain_the_wait(tmp_path, monkeypatch):
    def after(text):
        with log.open("a") as file:
            file.write(text)
        return failures.new()

    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    log = tmp_path / "ray" / "session_latest" / "logs" / "monitor.log"
    assert LaunchFailures().new() == []
    log.parent.mkdir(parents=True)
    log.write_text(SETUP)
    failures = LaunchFailures()
    assert after(QUOTA[:-20]) == []
    (refusal,) = after(QUOTA[-20:])
    assert refusal is failures.standing and refusal.refused_type == "worker"
    assert "Max spot instance count exceeded." in refusal.message and "L-34B43A08" in refusal.message
    assert after(LAUNCHED) == [] and failures.standing is None

    (setup,) = after(SETUP + LAUNCHED)
    assert setup is failures.standing and "ray monitor" in setup.message
    (other,) = after(f"{START}Failed to launch 2 nodes of type worker: Could not connect\n")
    assert other.message == "The launch of a worker (worker) was refused: Could not connect."

    log.rename(log.with_suffix(".old"))
    assert after(QUOTA) == [refusal]
