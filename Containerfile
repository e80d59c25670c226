# The image of the CSI driver. Run `make dist`, and then: podman build -t swapfs:0.1.0 .
# BASE is a Debian image with Node's official build and npm.
ARG BASE=node:22-bookworm-slim
FROM ${BASE}

RUN apt-get update \
 && apt-get install --yes --no-install-recommends e2fsprogs liblz4-1 libzstd1 util-linux \
 && rm -rf /var/lib/apt/lists/*

COPY swapfs-*.tgz /tmp/
RUN npm install --global --ignore-scripts --omit=optional --cache /tmp/npm /tmp/swapfs-*.tgz \
 && rm -rf /tmp/* \
 && swapfs --version

ENTRYPOINT ["swapfs"]
