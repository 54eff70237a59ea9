"""Real Kafka, Flink, Prism and Alertmanager on loopback. Each is a context manager that keeps to a folder."""

import contextlib
import subprocess
import sys
import uuid
from pathlib import Path

import requests
import yaml
from confluent_kafka import ConsumerGroupTopicPartitions
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from tests.cluster import downloads
from tests.cluster.processes import PATIENCE, Process, free_port, listens, wait_for

HOST = "127.0.0.1"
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
    """One KRaft broker, with a plain listener at `address` and a SASL one at `sasl_address`."""

    USER, PASSWORD = "tester", "right-horse-battery"

    def start(self):
        self.port, sasl_port, controller = free_port(), free_port(), f"{HOST}:{free_port()}"
        self.address, self.sasl_address = f"{HOST}:{self.port}", f"{HOST}:{sasl_port}"
        listeners = f"PLAINTEXT://{self.address},SASL_PLAINTEXT://{self.sasl_address}"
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
            "SASL_PLAINTEXT:SASL_PLAINTEXT",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": login,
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

    def start(self):
        port = free_port()
        pool = self.spawn("workers", sys.executable, "-m", "tests.cluster.worker_pool", port)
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
        pool = self.enter_context(WorkerPool(self.folder))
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

    def savepoint_and_cancel(self, job):
        """Stop the job, and give the path of its savepoint."""
        body = {"target-directory": (self.folder / "savepoints").as_uri(), "cancel-job": True}
        request = requests.post(f"{self.url}/jobs/{job}/savepoints", json=body, timeout=PATIENCE).json()
        path = f"jobs/{job}/savepoints/{request['request-id']}"
        outcome = wait_for(lambda: self.get(path).get("operation"), "the savepoint", self.job_manager)
        assert "location" in outcome, outcome
        wait_for(lambda: job in self.jobs("CANCELED"), "the job's end", self.job_manager)
        return outcome["location"]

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
