"""Beam's worker pool, bound to loopback: its own entry point listens on every interface."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from apache_beam.portability.api.beam_fn_api_pb2_grpc import add_BeamFnExternalWorkerPoolServicer_to_server
from apache_beam.runners.worker.worker_pool_main import BeamFnExternalWorkerPoolServicer

if __name__ == "__main__":
    server = grpc.server(ThreadPoolExecutor())
    add_BeamFnExternalWorkerPoolServicer_to_server(BeamFnExternalWorkerPoolServicer(use_process=True), server)
    server.add_insecure_port(f"127.0.0.1:{sys.argv[1]}")
    server.start()
    server.wait_for_termination()
