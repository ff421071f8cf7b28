"""One connection to a broker, kept up by a thread of its own, so that the solve never waits."""

import logging
import ssl
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from agentd.config.topology import BrokerTopic
from agentd.daemon.mqtt.credentials import authority_path, password_path, read_password
from agentd.errors import InputError

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
TURN_S = 0.1
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 10.0
LONGEST_GOODBYE_S = 2.0


class Trouble(Exception):
    """Ends the connection, which is then made again. The text is a warning for the user."""


class Connection(ABC):
    """Each attempt has a fresh client, so nothing half done outlives its connection."""

    def __init__(self, url: BrokerTopic, keys: Path, node: str) -> None:
        self.url = url
        self._keys, self._node = keys, node
        self._warnings: dict[str, str] = {}
        self._answer: ReasonCode | None = None
        self._retry_s = FIRST_RETRY_S
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)

    @property
    def warnings(self) -> list[str]:
        return [warning for warning in self._warnings.copy().values() if warning]

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """A thread that is still dialling is left behind, and does no more than hang up."""
        self._stopped.set()
        self._thread.join(LONGEST_GOODBYE_S)

    @abstractmethod
    def session_id(self) -> str:
        """Under which the broker keeps messages while the node is away. Empty for none."""

    @abstractmethod
    def serve(self, client: Client) -> None:
        """Call `turn` until it is false."""

    def turn(self, client: Client, wait_s: float = TURN_S) -> bool:
        if client.loop(wait_s):
            raise Trouble(f"lost the connection to {self.url}")
        return not self._stopped.is_set()

    def note_working(self, news: str) -> None:
        self._retry_s = FIRST_RETRY_S
        self.warn("connection", "")
        log.info("%s", news)

    def warn(self, about: str, warning: str) -> None:
        if warning and warning != self._warnings.get(about):
            log.warning("%s", warning)
        self._warnings[about] = warning

    def _keep_up(self) -> None:
        while not self._stopped.is_set():
            try:
                self._attempt()
            except (Trouble, InputError) as trouble:
                self.warn("connection", f"{trouble}; trying again")
            except Exception as error:  # a thread that ended here would leave the node deaf
                self.warn("connection", f"{self.url}: {error!r}; trying again")
            self._stopped.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _attempt(self) -> None:
        session = self.session_id()
        client = Client(CallbackAPIVersion.VERSION2, session, not session, manual_ack=True)
        try:
            self._log_in(client)
            if not self._stopped.is_set():
                self.serve(client)
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _log_in(self, client: Client) -> None:
        url, self._answer = self.url, None
        client.on_connect = lambda _, __, ___, answer, ____: setattr(self, "_answer", answer)
        if url.user:  # paho takes any bytes, as MQTT does
            client.username_pw_set(url.user, read_password(self._keys, self._node))  # type: ignore[arg-type]
        if url.tls:
            client.tls_set_context(tls_context(self._keys))
        try:
            client.connect(url.broker.host, url.broker.port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise Trouble(
                f"the certificate of {url} is not trusted ({error.verify_message}); use the host"
                f" name that it has, and put its authority's in {authority_path(self._keys)}"
            ) from None
        except OSError as error:
            raise Trouble(f"cannot reach {url} ({error.strerror or error})") from None
        with suppress(Trouble):
            while self._answer is None and self.turn(client):
                pass
        self._check_answer()

    def _check_answer(self) -> None:
        url, answer = self.url, self._answer
        if answer is None and not self._stopped.is_set():
            raise Trouble(f"{url} does not answer as a broker; check the port, and mqtt or mqtts")
        if answer is not None and answer.is_failure:
            password = password_path(self._keys, self._node)
            fix = f"check the user, and {password}" if url.user else "it may need a user@"
            raise Trouble(f"{url} refused the connection ({answer}); {fix}")


def tls_context(keys: Path) -> ssl.SSLContext:
    authority = authority_path(keys)
    try:
        return ssl.create_default_context(cafile=authority if authority.exists() else None)
    except OSError:
        raise InputError(f"{authority}: cannot be read as certificates in PEM form") from None
