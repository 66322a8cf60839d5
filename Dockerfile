# The command line on NVIDIA's CUDA base image. Without a GPU it falls back to the cpu backend.
# docs/scaling.md has the commands.
FROM nvidia/cuda:13.0.1-base-ubuntu24.04

# g++ compiles the kernels of the cpu backend.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/source
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir "/opt/source[cuda13,vtk,notebooks]"

RUN useradd --uid 10001 --no-create-home --home-dir /tmp tracker \
    && install --directory --owner tracker /work \
    && cp -r /opt/source/notebooks /opt/notebooks \
    && chown -R tracker /opt/notebooks

# The caches of compiled kernels go to /tmp, which any --user can write.
ENV PATH=/opt/venv/bin:$PATH HOME=/tmp
USER 10001
WORKDIR /work
EXPOSE 8888
ENTRYPOINT ["gpu-lagtrack"]
CMD ["--help"]
