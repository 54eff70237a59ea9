"""SASL and TLS, on a real broker."""

from contextlib import suppress
from pathlib import Path

import pytest

from state.errors import WavecrestError
from tests.cluster import jobs, servers
from tests.cluster.jobs import produce
from tests.cluster.processes import wait_for
from transforms.secrets import Secret
from transforms.topic import Topic

pytestmark = pytest.mark.cluster


def log_in(kafka, folder, topic, password):
    client = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN", "sasl.username": kafka.USER}
    client |= {"sasl.password": {"env": "KAFKA_PASSWORD"}}
    address, environment = f"kafka://{kafka.sasl_address}/{topic}", {"KAFKA_PASSWORD": password}
    return jobs.Job(folder, address, environment=environment, kafka={"stop_at_end": True, "client": client})


def test_a_sasl_login_works_and_its_password_is_stored_nowhere(kafka, tmp_path):
    produce(kafka.create("guarded", 1), 0, {"sensor": "a", "time": 1_700_000_000, "value": 1})
    with log_in(kafka, tmp_path, "guarded", kafka.PASSWORD) as job:
        job.finish()
    assert job.summary()["readings"]["read"] == 1
    assert not any(kafka.PASSWORD.encode() in file.read_bytes() for file in tmp_path.rglob("*.*"))


@pytest.mark.parametrize(
    ("password", "message"),
    [("wrong-password", "refused the login"), (servers.Kafka.PASSWORD, "has no topic `missing`")],
)
def test_a_wrong_password_or_topic_gets_one_line(kafka, tmp_path, password, message):
    with log_in(kafka, tmp_path, "missing", password) as job:
        assert job.wait() == 2
    (line,) = job.tail().splitlines()
    assert message in line
    assert password not in line


def over_tls(kafka, user):
    client = {"security.protocol": "SASL_SSL", "sasl.mechanism": "SCRAM-SHA-512", "sasl.username": user}
    return client | {"ssl.ca.location": str(kafka.certificate)}


def is_let_in(address, client):
    try:
        return Topic.at(address, tuple(client.items())).check()
    except WavecrestError:
        return False


def count_clients(job):
    """Each has one main thread."""
    names = []
    for thread in Path(f"/proc/{job.child.pid}/task").iterdir():
        with suppress(OSError):  # it has just ended
            names.append((thread / "comm").read_text())
    return names.count("rdk:main\n")


def test_scram_in_tls_works_and_a_rotated_password_is_read_again(kafka, tmp_path):
    plain, secure = kafka.create("rotated", 1), f"kafka://{kafka.tls_address}/rotated"
    client, file = over_tls(kafka, "rotating"), tmp_path / "password"
    file.write_text("first-sesame")
    kafka.set_scram_password("rotating", "first-sesame")
    wait_for(lambda: is_let_in(secure, client | {"sasl.password": Secret(file=str(file))}), "the new user")
    produce(plain, 0, {"sensor": "a", "time": 1_700_000_000, "value": 1})
    settings = {"kafka": {"client": client | {"sasl.password": {"file": str(file)}}}}
    with jobs.Job(tmp_path / "job", secure, **settings, live={"unwell_after": "1s"}) as job:
        job.wait_until_read(1)
        kafka.set_scram_password("rotating", "second-sesame")
        job.wait_for(lambda: "refused the login" in job.trouble(), "the cause")
        assert "refused the login" in job.tail()
        file.write_text("second-sesame")
        produce(plain, 0, {"sensor": "a", "time": 1_700_000_001, "value": 1})
        job.wait_until_read(2)
        job.wait_for(lambda: not job.trouble(), "the recovery")
        job.wait_for(lambda: count_clients(job) <= 3, "the end of the clients with the old password")
        assert job.terminate() == 0, job.tail()
    assert not any(b"sesame" in path.read_bytes() for path in (tmp_path / "job").rglob("*.*"))


def test_a_certificate_that_is_not_trusted_is_named_as_the_cause(kafka):
    client = over_tls(kafka, "nobody") | {"sasl.password": "sesame"}
    del client["ssl.ca.location"]
    with pytest.raises(WavecrestError, match=r"TLS with .* failed .*certificate"):
        Topic.at(f"kafka://{kafka.tls_address}/any", tuple(client.items())).check()
