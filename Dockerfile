FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY drto drto
COPY models models
COPY config config
RUN python -m venv /opt/drto && /opt/drto/bin/pip install --no-cache-dir .

FROM python:3.11-slim
RUN useradd --system --uid 10001 --home-dir /var/lib/drto --create-home drto
COPY --from=build /opt/drto /opt/drto
COPY models /etc/drto/models
COPY config /etc/drto/config
ENV PATH=/opt/drto/bin:$PATH
USER 10001
WORKDIR /var/lib/drto
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]
ENTRYPOINT ["drto"]
CMD ["serve", "/etc/drto/config/reactor.toml", "--host", "0.0.0.0", "--port", "8000"]
