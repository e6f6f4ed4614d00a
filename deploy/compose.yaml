# Every service shares the host's network and listens on loopback, so the same files serve without Docker.
name: unslip

x-service: &service
  network_mode: host
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  logging: {driver: local}

services:
  unslip:
    <<: *service
    build: ..
    read_only: true
    env_file: [{path: secrets.env, required: false}]
    volumes:
      - ./unslip.toml:/etc/unslip/unslip.toml:ro
      - logs:/var/lib/unslip
      # Unlike `devices`, this finds a receiver again after it was unplugged. The rules say what may be opened.
      - /dev:/dev
    device_cgroup_rules:
      - "c 166:* rw"  # ttyACM
      - "c 188:* rw"  # ttyUSB
    group_add: ["${SERIAL_GID:-20}"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9477/healthz', timeout=5)"]
      interval: 30s
    depends_on: [mosquitto]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: mosquitto
    read_only: true
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    read_only: true
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=1GB
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.3.1
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD for the user admin}"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/unslip.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/unslip.json:/etc/grafana/dashboards/unslip.json:ro
      - ./grafana/fleet.json:/etc/grafana/dashboards/fleet.json:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

volumes:
  logs:
  prometheus:
  grafana:
