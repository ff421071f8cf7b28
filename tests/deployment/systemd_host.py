"""An operator's day on a throwaway host, run there by test_systemd.py, which judges what was seen.

Each step builds on the one before, and prints its observations as a line of JSON.
"""

import json
import os
import shutil
import signal
import traceback
from pathlib import Path

from tests.deployment.shell import run, wait_for

EXAMPLE = Path("deploy/example")
DESK = Path("/root/desk")
TOPOLOGY = DESK / "topology.yaml"
BUNDLES = DESK / "bundles"
AGENTD = DESK / "venv/bin/agentd"
LIVE = Path('/home/pi/it\'s "100%" $logs/now.csv')
ODD_NAME = 'Roof\'s "$x" 5%i; é'
KITCHEN = "agentd@kitchen"
WATCHDOG_S = 4

document = {
    "problem": {"loss": "logistic", "target": "occupied", "l1": 5, "standardize": True},
    "nodes": {
        "kitchen": {"address": "127.0.0.1:7401", "data": "room1.csv"},
        "hall-2": {"address": "127.0.0.1:7402", "data": str(LIVE)},
        ODD_NAME: {"address": "127.0.0.1:7403", "data": "room3.csv"},
    },
    "links": "line",
}


def deploy():
    TOPOLOGY.write_text(json.dumps(document))
    run(AGENTD, "deploy", "systemd", TOPOLOGY, "--out", BUNDLES)


def instances():
    return sorted(p.name for p in BUNDLES.iterdir() if (p / "bundle.conf").exists())


def install_all():
    deploy()
    return "".join(run(BUNDLES / name / "install.sh").stdout for name in [*instances(), "monitor"])


def show(unit, key):
    return run("systemctl", "show", unit, "--value", f"--property={key}").stdout.strip()


def of_all(key):
    return [show(f"agentd@{name}", key) for name in instances()]


def journal(unit, *options):
    run("journalctl", "--sync")
    return run("journalctl", f"--unit={unit}", "--output=cat", *options).stdout


def models(newer_than=0):
    files = [Path("/var/lib/agentd", name, "model.json") for name in instances()]

    def are_new():
        return all(f.exists() and json.loads(f.read_text())["version"] > newer_than for f in files)

    wait_for(are_new, "a new model")
    run("agentd", "monitor", "/etc/agentd/monitor/topology.yaml", "--until-done", "--timeout=60")
    return [json.loads(file.read_text()) for file in files]


def version():
    return json.loads(Path("/var/lib/agentd/kitchen/model.json").read_text())["version"]


def log_readings(room):
    """As a logger that replaces its file, and keeps it to its own group."""
    scratch = LIVE.with_suffix(".new")
    shutil.copy(EXAMPLE / f"room{room}.csv", scratch)
    shutil.chown(scratch, "pi", "pi")
    scratch.chmod(0o640)
    scratch.replace(LIVE)


def restarted_after(signal_number):
    before = show(KITCHEN, "MainPID")
    os.kill(int(before), signal_number)
    wait_for(lambda: show(KITCHEN, "MainPID") not in ("0", before), "a restart")
    wait_for(lambda: show(KITCHEN, "ActiveState") == "active", "readiness")
    return {"restarts": show(KITCHEN, "NRestarts"), "log": journal(KITCHEN), "models": models()}


def install():
    run("python3", "-m", "venv", "--without-pip", DESK / "venv")
    run("pip", "--python", DESK / "venv/bin/python", "install", "--no-compile", ".")
    for room in EXAMPLE.glob("*.csv"):
        shutil.copy(room, DESK)
    run("useradd", "--create-home", "pi")
    Path("/home/pi").chmod(0o700)
    deploy()
    no_folder = run(BUNDLES / "hall-2/install.sh", check=False).stderr
    LIVE.parent.mkdir(mode=0o700)
    closed_folder = run(BUNDLES / "hall-2/install.sh", check=False).stderr
    run("install", "-d", "-m", "750", "-o", "pi", "-g", "pi", LIVE.parent)
    shutil.copytree("/wheels", BUNDLES / instances()[0] / "wheels")
    os.umask(0o077)
    os.environ["PIP_CONFIG_FILE"] = os.devnull  # so the libraries can come only from the bundle
    output = install_all()
    shutil.rmtree(BUNDLES / instances()[0] / "wheels")
    del os.environ["PIP_CONFIG_FILE"]
    wait_for(lambda: "no such file" in show("agentd@hall-2", "StatusText"), "a status line")
    return {
        "no_folder": no_folder,
        "closed_folder": closed_folder,
        "output": output,
        "active": of_all("ActiveState"),
        "enabled": of_all("UnitFileState"),
    }


def converge():
    log_readings(2)
    found = models()
    wait_for(lambda: "converged" in show(KITCHEN, "StatusText"), "a status line")
    return {
        "models": found,
        "status": show(KITCHEN, "StatusText"),
        "log": journal(KITCHEN),
        "errors": "".join(journal(f"agentd@{name}", "--priority=err") for name in instances()),
        "health": run(
            "agentd", "status", "/etc/agentd/kitchen/topology.yaml", "--node=kitchen"
        ).stdout,
    }


def sandbox():
    pid = show(KITCHEN, "MainPID")
    rating = run("systemd-analyze", "security", KITCHEN).stdout.splitlines()[-1]
    return {
        "score": float(rating.split(": ")[1].split()[0]),
        "verify": run("systemd-analyze", "verify", f"{KITCHEN}.service").stderr,
        "user": Path("/proc", pid).stat().st_uid,
        "sees": [p.name for p in Path("/proc", pid, "root/etc/agentd").iterdir()],
        "stranger": run("ls", "/etc/agentd/kitchen", user="pi", check=False).stderr,
    }


def rotate():
    before = version()
    log_readings(4)
    return {"models": models(newer_than=before)}


def kill():
    return restarted_after(signal.SIGKILL)


def freeze():
    shipped = show(KITCHEN, "WatchdogUSec")
    drop_in = Path(f"/etc/systemd/system/{KITCHEN}.service.d/override.conf")
    drop_in.write_text(f"[Service]\nWatchdogSec={WATCHDOG_S}\n")
    run("systemctl", "daemon-reload")
    run("systemctl", "restart", KITCHEN)
    return restarted_after(signal.SIGSTOP) | {"shipped": shipped}


def reload():
    before, pids = version(), of_all("MainPID")
    for name in [*instances(), "monitor"]:
        file = Path("/etc/agentd", name, "topology.yaml")
        file.write_text(file.read_text().replace("l1: 5", "l1: 2"))
    run("systemctl", "reload", "agentd@*")
    found = models(newer_than=before)
    with Path("/etc/agentd/kitchen/topology.yaml").open("a") as file:
        file.write("solvr: {}\n")
    run("systemctl", "reload", KITCHEN)
    wait_for(lambda: "reload refused" in show(KITCHEN, "StatusText"), "the refusal")
    return {"models": found, "pids": [pids, of_all("MainPID")]}


def fail_to_start():
    refused = run("systemctl", "restart", KITCHEN, check=False).returncode
    # A unit that is due for a restart would be `activating`, and never `failed`.
    state = [show(KITCHEN, key) for key in ("ActiveState", "ExecMainStatus")]
    errors = journal(KITCHEN, "--priority=err", "--identifier=agentd").splitlines()
    return {"refused": bool(refused), "state": state, "message": errors[-1]}


def bad_topology():
    return fail_to_start()


def bad_data():
    (DESK / "room1.csv").write_text("light,co2\n1,2\n")
    deploy()
    installer = run(BUNDLES / "kitchen/install.sh", check=False)
    shutil.copy(EXAMPLE / "room1.csv", DESK)
    return fail_to_start() | {"installer": [installer.returncode, installer.stderr]}


def no_secret():
    Path("/etc/agentd/kitchen/keys/kitchen.secret").unlink()
    return fail_to_start()


def grow():
    """A new node, a new key for an old one, and rows that were added on a device."""
    before = version()
    (edited,) = Path("/etc/agentd").glob("*/data/room3.csv")
    edited.write_bytes((EXAMPLE / "room2.csv").read_bytes())
    for key in (DESK / "keys").glob("kitchen.*"):
        key.unlink()
    document["nodes"]["attic"] = {"address": "127.0.0.1:7404", "data": "room5.csv"}
    return {"output": install_all(), "models": models(newer_than=before)}


def long_solve():
    """Also a node fewer, a user's loss, and no keys."""
    before = version()
    run("systemctl", "disable", "--now", "agentd@attic")
    del document["nodes"]["attic"]
    shutil.copy("tests/deployment/slow_loss.py", DESK)
    document["problem"]["loss"] = "slow_loss:Stalling"
    document["network"] = {"security": "none"}
    install_all()
    found = models(newer_than=before)
    return {"models": found, "restarts": of_all("NRestarts"), "log": journal(KITCHEN, "--lines=6")}


STEPS = [install, converge, sandbox, rotate, kill, freeze, reload]
STEPS += [bad_topology, bad_data, no_secret, grow, long_solve]

if __name__ == "__main__":
    for step in STEPS:
        try:
            print(json.dumps({step.__name__: step()}), flush=True)
        except Exception:
            print(traceback.format_exc(), journal("agentd@*", "--lines=60", "--output=with-unit"))
            raise SystemExit(1) from None
