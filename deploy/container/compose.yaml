# Write edge-pv.toml beside this file, then: docker compose up --detach
services:
  edge-pv:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
      args:
        BASE: ${BASE:-python:3.13-slim}
    image: edge-pv
    restart: unless-stopped
    # So that a broker and the status page on this machine's 127.0.0.1 are where they seem to be.
    network_mode: host
    volumes:
      - state:/var/lib/edge-pv
      - type: bind
        source: ./edge-pv.toml
        target: /etc/edge-pv/edge-pv.toml
        read_only: true
        bind:
          create_host_path: false
    # These override the file. With EDGE_PV_SITES, no file is needed.
    # environment:
    #   EDGE_PV_MQTT__HOST: 127.0.0.1
    #   EDGE_PV_SITES: '[{"id": "roof", "capacity_kw": 9.8, "timezone": "Europe/Zurich"}]'
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 256m
    stop_grace_period: 1m

volumes:
  state:
