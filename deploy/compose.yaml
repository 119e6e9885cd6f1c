# One machine: docker compose -f deploy/compose.yaml up --build
# Nothing here asks for a password, so every port is published on the host's loopback alone.
name: logucb

services:
  logucb:
    image: logucb:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      LOGUCB_CONFIG: /etc/logucb/logucb.toml
      LOGUCB_REDIS_URL: redis://redis:6379
      LOGUCB_ALLOW_INSECURE: "true"
      LOGUCB_HTTP_PORT: "8080"
      # With no tokens, the check of the Host header is what keeps web pages from reaching the published port.
      LOGUCB_HTTP_HOSTS: logucb
    volumes:
      - ./logucb.toml:/etc/logucb/logucb.toml:ro
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:8080:8080
    networks: [store, monitoring]
    depends_on:
      redis:
        condition: service_healthy
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Calls drain for up to 10 s, and then a checkpoint is saved.
    stop_grace_period: 30s
    restart: unless-stopped

  redis:
    image: redis:7.4
    command:
      [redis-server, --appendonly, "yes", --appendfsync, everysec, --save, "",
       --maxmemory, 2gb, --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    networks: [store]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      start_period: 5m
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    networks: [monitoring]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # Anyone may look, and there is no admin with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/logucb.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/logucb.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/logucb.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/logucb.json:ro
    ports:
      - 127.0.0.1:3000:3000
    networks: [monitoring]
    depends_on: [prometheus]
    restart: unless-stopped

networks:
  store:
    internal: true
  monitoring: {}

volumes:
  redis: {}
  prometheus: {}
