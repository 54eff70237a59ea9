# Wavecrest on Beam's worker image: for Flink's worker pools, for Dataflow, and for launching jobs.
# This file has never been built. Its tag must be the release of Beam that pyproject.toml allows.
FROM apache/beam_python3.11_sdk:2.78.0

# Java runs Beam's job server, which hands a job to Flink.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends default-jre-headless \
    && rm -rf /var/lib/apt/lists/*

COPY . /tmp/wavecrest
RUN pip install --no-cache-dir /tmp/wavecrest \
    && mkdir /opt/wavecrest && cp -r /tmp/wavecrest/configs /opt/wavecrest/ \
    && rm -rf /tmp/wavecrest

# A first run compiles the kernels, so that workers with this kind of processor start in seconds.
ENV OPENBLAS_NUM_THREADS=1
RUN wavecrest demo --out /tmp/demo && rm -rf /tmp/demo

# The entry point stays Beam's `boot`, which Dataflow needs.
