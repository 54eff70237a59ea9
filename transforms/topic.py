"""A Kafka topic: its address, clients for it, and why it cannot be reached."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic

from state.errors import WavecrestError
from transforms.secrets import Secret, reveal

Client = TypeVar("Client", Consumer, Producer, AdminClient)
ClientSettings = tuple[tuple[str, str | Secret], ...]
OnError = Callable[[KafkaError], None]  # gets the errors of a client's connections, as the client is polled

CHECK_SECONDS = 10.0  # how long a silent broker is waited for at launch
_SERVER = r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::\d{1,5})?"
_ADDRESS = re.compile(rf"kafka://({_SERVER}(?:,{_SERVER})*)/([\w.-]{{1,249}})/?", re.ASCII)
_LOGIN = "check `sasl.username`, `sasl.password` and `sasl.mechanism` under `kafka.client`"
_TLS = "check `security.protocol` and the `ssl.` settings under `kafka.client`"
_LOG = logging.getLogger("wavecrest.kafka")


class NoTopicError(WavecrestError):
    """The broker answers, but has no such topic."""


@dataclass(frozen=True, slots=True)
class Topic:
    servers: str
    name: str
    client: ClientSettings = ()  # librdkafka's own settings

    @classmethod
    def at(cls, address: str, client: ClientSettings = ()) -> Self:
        if "@" in address:  # not quoted, since it may hold a password
            raise WavecrestError("a topic's address cannot hold a login: put it under `kafka.client`")
        match = _ADDRESS.fullmatch(address)
        if not match:
            raise WavecrestError(f"{address} is not a topic's address: write kafka://HOST:PORT/TOPIC")
        return cls(match[1], match[2], client)

    def __str__(self) -> str:
        return f"kafka://{self.servers}/{self.name}"

    def consumer(self, group: str = "wavecrest", on_error: OnError | None = None) -> Consumer:
        """A consumer that moves only where it is told to: the runner's checkpoint is the true position."""
        # With librdkafka's default of a second, a full queue stalls the reading of a backlog.
        defaults = {"fetch.queue.backoff.ms": 20, "fetch.wait.max.ms": 500}
        if "group.protocol" not in dict(self.client):  # the newer protocol refuses this setting
            defaults["session.timeout.ms"] = 6000  # for which an undelivered commit keeps it from closing
        fixed = {"group.id": group, "enable.auto.commit": False, "auto.offset.reset": "error"}
        return self._make(Consumer, defaults, fixed | {"error_cb": on_error or _note})

    def producer(
        self, defaults: Mapping[str, Any] | None = None, on_error: OnError | None = None
    ) -> Producer:
        settings = {"enable.idempotence": True, **(defaults or {})}
        return self._make(Producer, settings, {"error_cb": on_error or _note})

    def admin(self, on_error: OnError | None = None) -> AdminClient:
        return self._make(AdminClient, {}, {"error_cb": on_error or _note})

    def check(self, is_new: bool = False) -> int:
        """The number of partitions. Says what is wrong if the topic cannot be used."""
        errors: list[KafkaError] = []
        fixed = {"group.id": "wavecrest", "enable.auto.commit": False, "error_cb": errors.append}
        consumer, deadline = self._make(Consumer, {}, fixed), time.monotonic() + CHECK_SECONDS
        try:
            while True:
                try:
                    found = consumer.list_topics(self.name, timeout=1).topics[self.name]
                except KafkaException:
                    consumer.poll(0.1)  # delivers the errors
                    self._explain_silence(errors, give_up=time.monotonic() > deadline)
                    continue
                if found.error is None:
                    return len(found.partitions)
                may_pass = is_new or found.error.code() == KafkaError.LEADER_NOT_AVAILABLE
                if not may_pass or time.monotonic() > deadline:
                    raise self._refusal(found.error)
                consumer.poll(0.1)
        finally:
            consumer.close()

    def ensure(self, partitions: int) -> None:
        """Create the topic if the broker does not have it."""
        try:
            self.check()
        except NoTopicError:
            admin = self.admin()
            try:
                admin.create_topics([NewTopic(self.name, partitions)])[self.name].result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise self._refusal(error.args[0]) from None
            self.check(is_new=True)

    def _explain_silence(self, errors: list[KafkaError], give_up: bool) -> None:
        if refusal := refused_login(errors, self.servers):
            raise WavecrestError(refusal)
        if give_up:
            told = [_cause(error) for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
            raise WavecrestError(
                f"no Kafka broker answered at {self.servers} ({told[-1] if told else 'timed out'}): check "
                "the address, and `security.protocol` under `kafka.client`"
            )

    def _refusal(self, error: KafkaError) -> WavecrestError:
        if error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return NoTopicError(f"{self.servers} has no topic `{self.name}`: check its name, or create it")
        return WavecrestError(
            f"the topic `{self.name}` cannot be used ({error.str()}): check its name and this login's rights"
        )

    def _make(self, kind: type[Client], defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> Client:
        given = {name: reveal(value) for name, value in self.client}
        common: dict[str, Any] = {"client.id": "wavecrest", "log_level": 0}
        common |= {"allow.auto.create.topics": False, "reconnect.backoff.max.ms": 2000}
        try:
            return kind({**common, **defaults, **given, **fixed, "bootstrap.servers": self.servers})
        except KafkaException as error:
            cause = error.args[0].str()
            for name, value in self.client:
                if isinstance(value, Secret) and given[name]:
                    cause = cause.replace(given[name], "***")
            raise WavecrestError(f"bad settings under `kafka.client`: {cause}") from None


def refused_login(errors: Iterable[KafkaError], servers: str = "the broker") -> str | None:
    """The cause and the mend, if one of these errors is a failure of SASL or TLS."""
    for error in errors:
        if error.code() == KafkaError._AUTHENTICATION:
            return f"{servers} refused the login ({_cause(error)}): {_LOGIN}"
        if error.code() == KafkaError._SSL:
            return f"TLS with {servers} failed ({_cause(error)}): {_TLS}"
    return None


def _cause(error: KafkaError) -> str:
    """The error without the connection's name and timings, which librdkafka puts around it."""
    return re.sub(r"^\S+: | \(after \d+ms.*", "", error.str())


def _note(error: KafkaError) -> None:
    _LOG.debug("Kafka: %s", error.str())
