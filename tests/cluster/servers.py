"""Real Kafka, Flink, Alertmanager and Prometheus on loopback, as context managers that keep to a folder."""

import contextlib
import re
import subprocess
import sys
import uuid
from collections import Counter, defaultdict
from pathlib import Path
from urllib.parse import quote

import requests
import yaml
from confluent_kafka import ConsumerGroupTopicPartitions
from confluent_kafka.admin import (
    AdminClient,
    NewPartitions,
    NewTopic,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.cluster import downloads
from tests.cluster.processes import PATIENCE, ROOT, Process, free_port, listens, wait_for

HOST = "127.0.0.1"
RULES = ROOT / "configs/prometheus-rules.yaml"
_COUNTER = re.compile(r"wavecrest[._](\w+_in_\w+|outlines)$")
OPENED = ("java.lang", "java.lang.reflect", "java.net", "java.io", "java.nio", "sun.nio.ch", "java.time")
OPENED += ("java.util", "java.util.concurrent", "java.util.concurrent.atomic", "java.util.concurrent.locks")

# The quick compiler and the serial collector suit short runs on few cores.
JAVA_FLAGS = [
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in OPENED),
]


def java(jars, heap, *arguments, classes=()):
    path = ":".join([f"{jars}/*", *map(str, classes)])
    return ["java", f"-Xmx{heap}", *JAVA_FLAGS, "-cp", path, *arguments]


class Server(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def spawn(self, name, *command, **environment):
        return self.enter_context(Process(self.folder / f"{name}.log", *command, **environment))


class Kafka(Server):
    """One KRaft broker. `address` is open, `sasl_address` takes SASL PLAIN, `tls_address` SCRAM in TLS."""

    USER, PASSWORD = "tester", "right-horse-battery"

    def start(self):
        self.port, sasl_port, controller = free_port(), free_port(), f"{HOST}:{free_port()}"
        self.address, self.sasl_address = f"{HOST}:{self.port}", f"{HOST}:{sasl_port}"
        self.tls_address, self.certificate = f"{HOST}:{free_port()}", self.folder / "broker.pem"
        listeners = f"PLAINTEXT://{self.address},SASL_PLAINTEXT://{self.sasl_address}"
        listeners += f",SASL_SSL://{self.tls_address}"
        login = "org.apache.kafka.common.security.plain.PlainLoginModule required"
        login += f' user_{self.USER}="{self.PASSWORD}";'
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,"
            "SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
            **self._secure_listener(),
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
        }
        file = self.folder / "server.properties"
        file.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        jars = downloads.kafka()
        storage = java(
            jars, "256m", "kafka.tools.StorageTool", "format", "-t", uuid.uuid4().hex[:22], "-c", file
        )
        subprocess.run(storage, check=True, capture_output=True)
        self.broker = self.spawn("kafka", *java(jars, "512m", "kafka.Kafka", file))
        self._await_broker()

    def _secure_listener(self):
        store = ["-keystore", self.folder / "broker.p12", "-storepass", "keystore", "-alias", "broker"]
        pair = ["-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", f"SAN=IP:{HOST}"]
        for action in (pair, ["-exportcert", "-rfc", "-file", self.certificate]):
            subprocess.run(["keytool", *action, *store], check=True, capture_output=True)
        login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        properties = {
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": store[1],
            "ssl.keystore.password": store[3],
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "scram-sha-512.sasl.jaas.config": login,
            "scram-sha-512.connections.max.reauth.ms": 5000,  # or an old password would hold until a restart
        }
        return {f"listener.name.sasl_ssl.{name}": value for name, value in properties.items()}

    def set_scram_password(self, user, password):
        how = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        change = UserScramCredentialUpsertion(user, how, password.encode())
        self.admin.alter_user_scram_credentials([change])[user].result()

    def _await_broker(self):
        wait_for(lambda: listens(self.port), "the broker", self.broker)
        self.admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        self.admin.list_topics(timeout=PATIENCE)

    def restart(self):
        self.broker.terminate()
        self.broker.start()
        self._await_broker()

    def create(self, topic, partitions):
        """Make a topic, and give its address as `wavecrest run` takes it."""
        self.admin.create_topics([NewTopic(topic, partitions)])[topic].result()
        self._await_partitions(topic, partitions)
        return f"kafka://{self.address}/{topic}"

    def remake(self, topic, partitions):
        self.admin.delete_topics([topic])[topic].result()
        wait_for(lambda: topic not in self.admin.list_topics(timeout=PATIENCE).topics, "the deletion")
        self.create(topic, partitions)

    def grow(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
        self._await_partitions(topic, partitions)

    def committed(self, group):
        """The group's offsets, in the order of the partitions."""
        found = self.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])[group].result()
        return [place.offset for place in sorted(found.topic_partitions, key=lambda place: place.partition)]

    def _await_partitions(self, topic, count):
        def found():
            return self.admin.list_topics(topic, timeout=PATIENCE).topics[topic].partitions

        wait_for(lambda: len(found()) == count, "the partitions", self.broker)


class WorkerPool(Server):
    """Starts the Python processes in which a portable runner runs the transforms."""

    def __init__(self, folder, **environment):
        super().__init__(folder)
        self.environment = environment

    def start(self):
        port = free_port()
        pool = self.process = self.spawn(
            "workers", sys.executable, "-m", "tests.cluster.worker_pool", port, **self.environment
        )
        self.options = ["--environment_type=EXTERNAL", f"--environment_config={HOST}:{port}"]
        wait_for(lambda: listens(port), "the worker pool", pool)


class Flink(Server):
    """A JobManager, two TaskManagers of one slot, Beam's job server and a worker pool.

    `options` are the Beam options that send a job here.
    """

    TASK_HEAP = 3072  # megabytes; it holds all keyed state

    def start(self):
        rest_port, job_port = free_port(), free_port()
        self.url = f"http://{HOST}:{rest_port}"
        (self.folder / "config.yaml").write_text(yaml.safe_dump(self._configuration(rest_port)))
        jars, runtime = downloads.flink(), "org.apache.flink.runtime"
        manager = f"{runtime}.entrypoint.StandaloneSessionClusterEntrypoint"
        self.job_manager = self.spawn("jobmanager", *java(jars, "512m", manager, "-c", self.folder))
        task = java(
            jars, f"{self.TASK_HEAP}m", f"{runtime}.taskexecutor.TaskManagerRunner", "-c", self.folder
        )
        self.task_managers = [self.spawn(f"taskmanager-{number}", *task) for number in (1, 2)]
        job_server = self.spawn(
            "jobserver",
            *java(jars, "512m", downloads.JOB_SERVER_CLASS, classes=[downloads.no_jars()]),
            f"--flink-master={HOST}:{rest_port}",
            f"--job-host={HOST}",
            f"--job-port={job_port}",
            f"--artifact-port={free_port()}",
            f"--expansion-port={free_port()}",
            f"--artifacts-dir={self.folder / 'artifacts'}",
        )
        pool = self.pool = self.enter_context(WorkerPool(self.folder))
        self.options = [
            "--runner=PortableRunner",
            f"--job_endpoint={HOST}:{job_port}",
            "--pipeline_resources_detector_factory_class=NoJars",
            *pool.options,
        ]
        wait_for(lambda: listens(job_port) and listens(rest_port), "Flink", job_server, self.job_manager)
        wait_for(lambda: self.get("overview").get("slots-total") == 2, "two slots", *self.task_managers)

    def _configuration(self, rest_port):
        addresses = ("jobmanager.rpc.address", "jobmanager.bind-host", "taskmanager.host")
        addresses += ("taskmanager.bind-host", "rest.address", "rest.bind-address")
        return dict.fromkeys(addresses, HOST) | {
            "jobmanager.rpc.port": free_port(),
            "rest.port": rest_port,
            "io.tmp.dirs": str(self.folder),
            "web.tmpdir": str(self.folder),
            # A killed TaskManager refuses heartbeats, which shows at once. A slow one gets time.
            "heartbeat.interval": "1s",
            "heartbeat.timeout": "120s",
            "metrics.fetcher.update-interval": "500ms",
            # Milliseconds for which a job's details are cached. The default would hide a short step.
            "web.refresh-interval": 100,
            # For batch jobs, to which Beam's own options for retries do not get through.
            "restart-strategy.type": "fixed-delay",
            "restart-strategy.fixed-delay.attempts": 5,
            "pekko.ask.timeout": "120s",
            "taskmanager.numberOfTaskSlots": 1,
            # Flink's start scripts would work these out from one total.
            "taskmanager.cpu.cores": 1.0,
            "taskmanager.memory.task.heap.size": f"{self.TASK_HEAP - 128}m",
            "taskmanager.memory.task.off-heap.size": "128m",
            "taskmanager.memory.framework.heap.size": "128m",
            "taskmanager.memory.framework.off-heap.size": "128m",
            "taskmanager.memory.managed.size": "128m",
            "taskmanager.memory.network.min": "64m",
            "taskmanager.memory.network.max": "64m",
            "taskmanager.memory.jvm-metaspace.size": "256m",
            "taskmanager.memory.jvm-overhead.min": "192m",
            "taskmanager.memory.jvm-overhead.max": "192m",
        }

    def get(self, path):
        return requests.get(f"{self.url}/{path}", timeout=PATIENCE).json()

    def jobs(self, *states):
        return [job["id"] for job in self.get("jobs")["jobs"] if job["status"] in states]

    def checkpoints(self, job):
        """How many checkpoints of the job are "completed", "restored", "failed" and so on."""
        return self.get(f"jobs/{job}/checkpoints").get("counts", {"completed": 0, "restored": 0})

    def counters(self, job):
        """Wavecrest's counters since the job last started, as of the last call: by name and TaskManager."""
        found = defaultdict(Counter)
        for vertex in self.get(f"jobs/{job}")["vertices"]:
            path = f"jobs/{job}/vertices/{vertex['id']}"
            for subtask in self.get(path)["subtasks"]:
                metrics = f"{path}/subtasks/{subtask['subtask']}/metrics"
                names = [metric["id"] for metric in self.get(metrics) if _COUNTER.search(metric["id"])]
                for metric in self.get(f"{metrics}?get={quote(','.join(names))}") if names else ():
                    found[_COUNTER.search(metric["id"])[1]][subtask["taskmanager-id"]] += int(metric["value"])
        return dict(found)

    def savepoint_and_cancel(self, job):
        """Stop the job, and give the path of its savepoint."""
        body = {"target-directory": (self.folder / "savepoints").as_uri(), "cancel-job": True}
        request = requests.post(f"{self.url}/jobs/{job}/savepoints", json=body, timeout=PATIENCE).json()
        path = f"jobs/{job}/savepoints/{request['request-id']}"
        outcome = wait_for(lambda: self.get(path).get("operation"), "the savepoint", self.job_manager)
        assert "location" in outcome, outcome
        wait_for(lambda: job in self.jobs("CANCELED"), "the job's end", self.job_manager)
        return outcome["location"]

    def crash_job_manager(self):
        """The new one knows no job. The TaskManagers restart too, or they would wait for the old one."""
        for process in (self.job_manager, *self.task_managers):
            process.kill()
            process.start()

        def has_both_slots():
            with contextlib.suppress(requests.ConnectionError):
                return self.get("overview").get("slots-available") == 2

        wait_for(has_both_slots, "two free slots", self.job_manager)

    def cancel_all(self):
        active = ("INITIALIZING", "CREATED", "RUNNING", "RESTARTING", "FAILING", "CANCELLING")
        for job in self.jobs(*active):
            requests.patch(f"{self.url}/jobs/{job}", timeout=PATIENCE)
        wait_for(lambda: not self.jobs(*active), "the jobs' end", self.job_manager)


class Alertmanager(Server):
    """Alertmanager, which passes what fires and what resolves on to the webhook at `receiver`."""

    def __init__(self, folder, receiver=None):
        super().__init__(folder)
        self.webhooks = [{"url": receiver, "send_resolved": True}] if receiver else []

    def start(self):
        port, file = free_port(), self.folder / "alertmanager.yaml"
        self.url = f"http://{HOST}:{port}"
        route = {"receiver": "test", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
        receivers = [{"name": "test", "webhook_configs": self.webhooks}]
        file.write_text(yaml.safe_dump({"route": route, "receivers": receivers}))
        (self.folder / "usr").symlink_to(downloads.alertmanager().with_name("usr"))
        process = self.spawn(
            "alertmanager",
            downloads.alertmanager(),
            f"--config.file={file}",
            f"--storage.path={self.folder}",
            f"--web.listen-address={HOST}:{port}",
            "--cluster.listen-address=",
        )
        wait_for(lambda: listens(port), "Alertmanager", process)

    def firing(self):
        return requests.get(f"{self.url}/api/v2/alerts", timeout=PATIENCE).json()


class Prometheus(Server):
    """Scrapes `target`, a host and port, and evaluates the rules of configs/."""

    def __init__(self, folder, target):
        super().__init__(folder)
        self.target = target

    def start(self):
        port, file = free_port(), self.folder / "prometheus.yaml"
        self.url = f"http://{HOST}:{port}"
        scrape = {"job_name": "wavecrest", "static_configs": [{"targets": [self.target]}]}
        settings = {"global": {"scrape_interval": "2s", "evaluation_interval": "1s"}}
        settings |= {"rule_files": [str(RULES)], "scrape_configs": [scrape]}
        file.write_text(yaml.safe_dump(settings))
        self.process = self.spawn(
            "prometheus",
            downloads.prometheus() / "prometheus",
            f"--config.file={file}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            f"--web.listen-address={HOST}:{port}",
        )
        wait_for(
            lambda: listens(port) and requests.get(f"{self.url}/-/ready", timeout=PATIENCE).ok,
            "Prometheus",
            self.process,
        )

    def series(self, query):
        """Each one's labels and value, once there is any."""

        def ask():
            answer = requests.get(f"{self.url}/api/v1/query", {"query": query}, timeout=PATIENCE).json()
            return [(found["metric"], float(found["value"][1])) for found in answer["data"]["result"]]

        return wait_for(ask, query, self.process)
