"""A pool of Beam's Python workers.

Beam's own listens on every interface, and mixes up the workers of two TaskManagers, which get the same ids.
This one also forks its workers with the imports done, which saves each job some seconds.
"""

import multiprocessing.forkserver
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from apache_beam.portability.api import beam_fn_api_pb2 as messages
from apache_beam.portability.api import beam_fn_api_pb2_grpc as api
from apache_beam.runners.worker.sdk_worker import SdkHarness

FORKS = multiprocessing.get_context("forkserver")


def work(address, name):
    SdkHarness(address, worker_id=name, state_cache_size=0).run()


class Pool(api.BeamFnExternalWorkerPoolServicer):
    def StartWorker(self, request, context):  # noqa: N802
        FORKS.Process(target=work, args=[request.control_endpoint.url, request.worker_id]).start()
        return messages.StartWorkerResponse()

    def StopWorker(self, request, context):  # noqa: N802
        """A worker ends by itself when its runner hangs up."""
        return messages.StopWorkerResponse()


if __name__ == "__main__":
    FORKS.set_forkserver_preload(["pipelines.live.graph", "apache_beam.runners.worker.sdk_worker"])
    multiprocessing.forkserver.ensure_running()
    server = grpc.server(ThreadPoolExecutor())
    api.add_BeamFnExternalWorkerPoolServicer_to_server(Pool(), server)
    server.add_insecure_port(f"127.0.0.1:{sys.argv[1]}")
    server.start()
    server.wait_for_termination()
