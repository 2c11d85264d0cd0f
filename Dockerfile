FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY requirements-service.lock requirements-build.lock ./
RUN pip install --no-cache-dir --no-deps --require-hashes -r requirements-build.lock
RUN python -m venv /opt/epivigia \
 && /opt/epivigia/bin/pip install --no-cache-dir --no-deps --require-hashes -r requirements-service.lock
COPY pyproject.toml README.md LICENSE ./
COPY app app
COPY core core
COPY migrations migrations
COPY workers workers
RUN pip wheel --no-cache-dir --no-deps --no-build-isolation --wheel-dir dist . \
 && /opt/epivigia/bin/pip install --no-cache-dir --no-deps dist/*.whl

FROM python:3.11-slim-bookworm
COPY --from=build /opt/epivigia /opt/epivigia
RUN useradd --system --uid 10001 epivigia \
 && install -d -o epivigia -m 700 /data /var/cache/epivigia
ENV PATH=/opt/epivigia/bin:$PATH EPIVIGIA_DATA=/data NUMBA_CACHE_DIR=/var/cache/epivigia
USER 10001
WORKDIR /data
# For the processor that builds the image. On another kind, kernels compile again when first used.
RUN epivigia compile
VOLUME /data
EXPOSE 8000 2575
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s \
  CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz', timeout=8)"]
ENTRYPOINT ["epivigia"]
CMD ["serve", "--host", "0.0.0.0"]
