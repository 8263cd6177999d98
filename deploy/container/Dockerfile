# Build it from the checkout's root: docker build -f deploy/container/Dockerfile -t edge-pv .
# The base needs Python 3.11 or later as python3, with venv.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
# Such as: --no-index --find-links FOLDER
ARG PIP_OPTIONS=""
COPY pyproject.toml README.md constraints.txt /source/
COPY edge_pv /source/edge_pv
COPY firmware_bridge /source/firmware_bridge
RUN python3 -m venv /opt/edge-pv && \
    /opt/edge-pv/bin/pip install --quiet --no-cache-dir ${PIP_OPTIONS} \
        --constraint /source/constraints.txt /source

FROM ${BASE}
COPY --from=build /opt/edge-pv /opt/edge-pv
# A new volume takes this folder's owner.
RUN install -d -o 10001 -g 10001 -m 750 /var/lib/edge-pv
USER 10001:10001
VOLUME /var/lib/edge-pv
# The health file is in memory, so that it wears no SD card.
ENV PATH=/opt/edge-pv/bin:/usr/local/bin:/usr/bin:/bin \
    EDGE_PV_STATE_DIR=/var/lib/edge-pv \
    EDGE_PV_HEALTH_FILE=/dev/shm/edge-pv-health
HEALTHCHECK --interval=30s --start-period=5m \
    CMD find "$EDGE_PV_HEALTH_FILE" -mmin -2 | grep -q .
ENTRYPOINT ["edge-pv"]
CMD ["run"]
