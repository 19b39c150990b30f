# One server on SQLite, with Prometheus and Grafana, for one machine:
#
#   docker compose -f deploy/compose.yaml up --build
#
# Nothing here has TLS or passwords, so every port is published on loopback
# only. docs/operations.md tells how to let vehicles in.
services:
  rigcal:
    build: ..
    image: rigcal
    restart: unless-stopped
    # The server's budget: 1,500 rigs, each with a watcher.
    mem_limit: 3g
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    environment:
      RIGCAL_HTTP: 0.0.0.0:8080
      RIGCAL_INSECURE: "true"
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:8080:8080
    volumes:
      - store:/var/lib/rigcal

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rigcal.json
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  store:
  prometheus:
