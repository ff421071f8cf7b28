"""Real Mosquitto on loopback, and a client of it."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agentd.config.ports import free_ports
from tests.support.processes import PATIENCE_S, Process, wait_for


class Broker(ExitStack):
    """`port` is open to all. After `secure`, `secure_port` wants TLS and a password."""

    def __init__(self, folder):
        super().__init__()
        self._program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self._program:
            pytest.skip("needs mosquitto")
        folder.mkdir()
        self.folder, self.process = folder, None
        self.port, self.secure_port = free_ports(2)
        self._settings = [
            "per_listener_settings true",
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}/",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
        ]
        self.callback(lambda: self.process and self.process.kill())

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def secure(self, user, password):
        """Returns the certificate, which is its own authority."""
        key, certificate, passwords = (self.folder / name for name in ("key", "cert", "passwords"))
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
        request += " -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
        for command in (
            [*request.split(), "-keyout", key, "-out", certificate],
            ["mosquitto_passwd", "-b", "-c", passwords, user, password],
        ):
            subprocess.run(command, check=True, capture_output=True)
        self._settings += [f"listener {self.secure_port} 127.0.0.1", f"password_file {passwords}"]
        self._settings += [f"certfile {certificate}", f"keyfile {key}"]
        return certificate

    def start(self):
        (file := self.folder / "mosquitto.conf").write_text("\n".join(self._settings) + "\n")
        self.process = Process([self._program, "-c", file])
        self.process.wait_to_say(" running")

    def stop(self):
        assert self.process.stop() == 0

    def client(self, *topics):
        client = Peer(self.port, topics)
        self.callback(client.close)
        return client


class Peer:
    def __init__(self, port, topics):
        self.messages, subscribed = [], threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        client.subscribe([(topic, 1) for topic in topics or ["nothing"]])
        assert subscribed.wait(PATIENCE_S)

    def send(self, topic, *payloads, retain=False):
        """Returns once the broker has acknowledged them all."""
        texts = [json.dumps(p) if isinstance(p, dict) else p for p in payloads]
        sent = [self._client.publish(topic, text, qos=1, retain=retain) for text in texts]
        wait_for(lambda: all(message.is_published() for message in sent))

    def heard(self, topic):
        return [json.loads(message.payload) for message in self.messages if message.topic == topic]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
