"""An operator's day on a throwaway host, run there by test_systemd.py, which judges what was seen.

Each step builds on the one before, and prints its observations as a line of JSON.
"""

import csv
import json
import os
import shutil
import signal
import sqlite3
import time
import traceback
from pathlib import Path

from tests.deployment.shell import run, wait_for

EXAMPLE = Path("deploy/example")
DESK = Path("/root/desk")
TOPOLOGY = DESK / "topology.yaml"
BUNDLES = DESK / "bundles"
AGENTD = DESK / "venv/bin/agentd"
LIVE = Path('/home/pi/it\'s "100%" $logs/now.csv')
DATABASE = Path("/var/log/sensors/attic.db")
ODD_NAME = 'Roof\'s "$x" 5%i; é'
KITCHEN = "agentd@kitchen"
HOME = Path("/etc/agentd/kitchen")
OVERRIDE = Path(f"/etc/systemd/system/{KITCHEN}.service.d/override.conf")
COPY = Path("/var/lib/agentd-model/kitchen/model.json")
WATCHDOG_S = 4

document = {
    "problem": {"loss": "logistic", "target": "occupied", "l1": 5, "standardize": True},
    "nodes": {
        "kitchen": {"address": "127.0.0.1:7401", "data": "room1.csv"},
        "hall-2": {"address": "127.0.0.1:7402", "data": str(LIVE)},
        ODD_NAME: {"data": "room3.csv"},  # it only dials out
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


def share():
    """After a refit, as a user who was given the group and one who was not."""
    run("useradd", "--groups=agentd-model", "reader")

    def attempt(user, *command):
        return run("runuser", f"--user={user}", "--", *command, check=False)

    wait_for(lambda: json.loads(COPY.read_text())["version"] == version(), "the copy")
    forbidden = [
        attempt("pi", "cat", COPY),
        attempt("reader", "rm", "-f", COPY),
        attempt("reader", "truncate", "--size=0", COPY),
        attempt("reader", "cat", "/var/lib/agentd/kitchen/checkpoint"),
        attempt("reader", "ls", HOME),
    ]
    copies = [COPY.parents[1] / name / COPY.name for name in instances()]
    inside = Path("/proc", show(KITCHEN, "MainPID"), "root/var/lib/agentd-model")
    return {
        "models": [json.loads(attempt("reader", "cat", copy).stdout) for copy in copies],
        "refusals": [done.stderr for done in forbidden],
        "node_sees": [path.name for path in inside.iterdir()],
    }


def kill():
    return restarted_after(signal.SIGKILL)


def freeze():
    shipped = show(KITCHEN, "WatchdogUSec")
    OVERRIDE.write_text(f"[Service]\nWatchdogSec={WATCHDOG_S}\n")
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


def last_error():
    return journal(KITCHEN, "--priority=err", "--identifier=agentd").splitlines()[-1]


def comes_back(mend):
    """With a file spoilt: start, see the node fail, mend the file, and do nothing else."""
    refused = run("systemctl", "restart", KITCHEN, check=False).returncode
    message = last_error()
    mend()
    wait_for(lambda: show(KITCHEN, "ActiveState") == "active", "the node to come back")
    return {"refused": bool(refused), "message": message}


def bad_topology():
    """The reload has left a bad line in the file."""
    file, started_at = HOME / "topology.yaml", time.monotonic()
    seen = comes_back(lambda: file.write_text(file.read_text().replace("solvr: {}\n", "")))
    seen["took_s"] = time.monotonic() - started_at
    with OVERRIDE.open("a") as override:
        override.write("Environment=BAD_FILE_PAUSE=0\nRestartSec=1\n")
    run("systemctl", "daemon-reload")
    return seen


def unreadable_data():
    (HOME / "data/room1.csv").chmod(0o600)
    return comes_back(lambda: (HOME / "data/room1.csv").chmod(0o644))


def no_secret():
    (HOME / "keys/kitchen.secret").rename(DESK / "aside")
    return comes_back(lambda: (DESK / "aside").rename(HOME / "keys/kitchen.secret"))


def bad_data():
    (DESK / "room1.csv").write_text("light,co2\n1,2\n")
    deploy()
    installer = run(BUNDLES / "kitchen/install.sh", check=False)
    for_now = {
        "installer": [installer.returncode, installer.stderr],
        "output": installer.stdout,
        "topology": (HOME / "topology.yaml").read_text(),
    }
    shutil.copy(EXAMPLE / "room1.csv", DESK)
    return comes_back(lambda: shutil.copy(EXAMPLE / "room1.csv", HOME / "data")) | for_now


def open_database(rows):
    """As a logger in WAL mode, whose files only its own group may read."""
    DATABASE.parent.mkdir()
    DATABASE.parent.chmod(0o755)
    writer = sqlite3.connect(DATABASE, isolation_level=None)
    writer.execute("pragma journal_mode = wal")
    writer.execute(f"create table readings ({', '.join(f'{name} real' for name in rows[0])})")
    insert(writer, rows[1:])
    for file in DATABASE.parent.iterdir():
        shutil.chown(file, "pi", "pi")
        file.chmod(0o640)
    return writer


def insert(writer, rows):
    values = ", ".join(f"({', '.join(row)})" for row in rows)
    writer.execute(f"insert into readings values {values}")


def grow():
    """A new node on a live database, a new key for an old one, and rows added on a device."""
    before = version()
    (edited,) = Path("/etc/agentd").glob("*/data/room3.csv")
    edited.write_bytes((EXAMPLE / "room2.csv").read_bytes())
    for key in (DESK / "keys").glob("kitchen.*"):
        key.unlink()
    document["nodes"]["attic"] = {"address": "127.0.0.1:7404", "data": str(DATABASE)}
    rows = list(csv.reader((EXAMPLE / "room5.csv").read_text().splitlines()))
    writer = open_database(rows[:-20])
    output = install_all()
    before = models(newer_than=before)[0]["version"]
    insert(writer, rows[-20:])
    saved = {str(path): path.read_text() for path in HOME.glob("topology.yaml.2*")}
    return {"output": output, "models": models(newer_than=before), "saved": saved}


def long_solve():
    """Also a node fewer, a pattern and a folder of files, a user's loss, and no keys."""
    before = version()
    run("systemctl", "disable", "--now", "agentd@attic")
    del document["nodes"]["attic"]
    shutil.copy("tests/deployment/slow_loss.py", DESK)
    document["nodes"]["hall-2"]["data"] = str(LIVE.with_name("*.csv"))
    (DESK / "logs").mkdir()
    shutil.copy(EXAMPLE / "room1.csv", DESK / "logs")
    document["nodes"]["kitchen"]["data"] = "logs"
    document["problem"]["loss"] = "slow_loss:Stalling"
    document["network"] = {"security": "none"}
    output = install_all()
    return {
        "output": output,
        "models": models(newer_than=before),
        "restarts": of_all("NRestarts"),
        "data": sorted(str(path.relative_to(HOME)) for path in (HOME / "data").rglob("*")),
        "log": journal(KITCHEN, "--lines=6"),
    }


STEPS = [install, converge, sandbox, rotate, share, kill, freeze, reload]
STEPS += [bad_topology, unreadable_data, no_secret, bad_data, grow, long_solve]

if __name__ == "__main__":
    for step in STEPS:
        try:
            print(json.dumps({step.__name__: step()}), flush=True)
        except Exception:
            print(traceback.format_exc(), journal("agentd@*", "--lines=60", "--output=with-unit"))
            raise SystemExit(1) from None
