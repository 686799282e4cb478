# From the repository's root: docker build -f deploy/Dockerfile -t stopcert .
FROM python:3.11-slim AS build
WORKDIR /src
# The lock also holds the tests' packages. All are checked against its hashes; only the service's are installed.
COPY requirements.lock ./
RUN sed '/^faust-streaming==/,/# via/d' requirements.lock > wheels.lock \
 && pip download --no-cache-dir --require-hashes --no-deps --only-binary :all: --requirement wheels.lock --dest wheels
# faust-streaming has no wheel for arm64, and pip would fetch its build tools unchecked, so the locked ones come first.
# With no compiler here, it builds as pure Python.
RUN pip install --no-index --find-links wheels --upgrade cython setuptools setuptools-scm wheel \
 && pip wheel --no-cache-dir --require-hashes --no-build-isolation --requirement requirements.lock --wheel-dir wheels
COPY README.md pyproject.toml ./
COPY stream stream
RUN python -m venv /opt/stopcert && /opt/stopcert/bin/pip install --no-index --find-links wheels ".[msk]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home stopcert && install -d -o stopcert -g stopcert -m 700 /data
COPY --from=build /opt/stopcert /opt/stopcert
COPY --chmod=644 deploy/healthcheck.py /opt/stopcert/healthcheck.py
# A container's own loopback is out of reach, so whoever publishes the port decides who may connect.
ENV PATH=/opt/stopcert/bin:$PATH STOPCERT_DATA_DIR=/data STOPCERT_HOST=0.0.0.0 STOPCERT_PORT=6066
USER 10001:10001
VOLUME /data
EXPOSE 6066
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s CMD ["python", "/opt/stopcert/healthcheck.py", "/healthz"]
ENTRYPOINT ["stopcert"]
CMD ["serve"]
