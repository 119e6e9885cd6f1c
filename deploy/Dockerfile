# From the repository's root: docker build -f deploy/Dockerfile -t logucb:0.1.0 .
ARG PYTHON_VERSION=3.11

FROM python:${PYTHON_VERSION}-slim AS build
# For example "[parquet]".
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY service service
RUN python -m venv /opt/logucb \
    && /opt/logucb/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"

FROM python:${PYTHON_VERSION}-slim
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /data --shell /usr/sbin/nologin logucb \
    && install -d -o logucb -g logucb /data
COPY --from=build /opt/logucb /opt/logucb
ENV PATH=/opt/logucb/bin:$PATH LOGUCB_HOST=0.0.0.0 OPENBLAS_NUM_THREADS=1
# The embedded store's default folder falls under this one. LOGUCB_DATA_DIR would clash with LOGUCB_REDIS_URL.
WORKDIR /data
VOLUME /data
USER 10001:10001
# HTTP is off until LOGUCB_HTTP_PORT=8080 is set.
EXPOSE 50051 8080 9464
# The port opens once the models are loaded. A bare connection also works under TLS.
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m CMD ["python", "-c", \
    "import os, socket; socket.create_connection(('127.0.0.1', int(os.getenv('LOGUCB_PORT', 50051))), 3)"]
ENTRYPOINT ["logucb"]
CMD ["serve"]
