# From the top of the checkout: docker build -f docker/Dockerfile -t bumerank-streamer .

FROM python:3.12-slim AS build
WORKDIR /source
COPY README.md pyproject.toml requirements.lock ./
COPY streamer streamer
RUN python -m venv --without-pip /opt/streamer \
 && python -m pip --python /opt/streamer/bin/python install --no-cache-dir --only-binary :all: \
      -c requirements.lock ".[fast]" \
 && find /opt/streamer -type d -name tests -prune -exec rm -r {} +

FROM python:3.12-slim
COPY --from=build /opt/streamer /opt/streamer
# Loops compiled for a generic processor are found in the cache on any host.
ENV PATH=/opt/streamer/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/streamer \
    NUMBA_CPU_NAME=generic \
    STREAMER_HTTP__HOST=0.0.0.0 \
    STREAMER_HTTP__PORT=8642
# Group 0 may write to that cache too, for platforms that pick the user themselves.
RUN streamer compile \
 && chown -R 10001:0 /var/cache/streamer \
 && chmod -R g=u /var/cache/streamer
USER 10001:10001
EXPOSE 8642
HEALTHCHECK --interval=15s --start-period=30s \
  CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['STREAMER_HTTP__PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["streamer"]
CMD ["run"]
